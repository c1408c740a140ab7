export { anthropicProvider, callAnthropic, confineRequest } from './clients/anthropic-proxy.js';
export type { ToolDescription } from './completion/completion.js';
export { modelConfigSchema } from './settings/config.js';
export { ModelDirectory, type ModelSettings, OFFLINE_MODEL } from './settings/model-resolver.js';
export { type CallHooks, ModelGateway } from './gateways/model-gateway.js';
export { ModerationGateway } from './gateways/moderation-gateway.js';
export { retryAfterMs } from './http/provider-errors.js';
export { patientFetch } from './http/transport.js';
