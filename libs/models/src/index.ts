export {
  type AnthropicEvent,
  requireAnthropicProvider,
  callAnthropic,
  sanitizeAgentRequest,
} from './clients/anthropic-proxy.js';
export type { ToolDescription } from './completion/completion.js';
export { modelConfigSchema } from './settings/config.js';
export { ModelResolver, type ModelSettings, OFFLINE_MODEL } from './settings/model-resolver.js';
export type {
  BudgetReservation,
  CallBudget,
  CallEstimate,
  CallPolicy,
  ModelCallHooks,
  Suspension,
} from './gateways/call-hooks.js';
export { ModelGateway } from './gateways/model-gateway.js';
export { ModerationGateway } from './gateways/moderation-gateway.js';
export { probeAliases } from './probe/probe-aliases.js';
export { parseRetryAfterMs } from './http/provider-errors.js';
export { ClusterLimitLedger } from './limits/cluster-limit-ledger.js';
export type { LimitLedger } from './limits/limit-ledger.js';
export { MemoryLimitLedger } from './limits/memory-limit-ledger.js';
export { buildProxyOptions } from './http/proxy-agent.js';
export { ProxyServer, findProxy, listProxies, readProxyVariable } from './http/proxy-server.js';
export { createFetch, receiveResponse } from './http/transport.js';
