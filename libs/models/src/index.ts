export { anthropicProvider, callAnthropic, confineRequest } from './anthropic-call.js';
export type { ToolDescription } from './completion.js';
export { modelConfigSchema } from './config.js';
export { ModelDirectory, type ModelSettings, OFFLINE_MODEL } from './model-directory.js';
export { type CallHooks, ModelGateway } from './model-gateway.js';
export { ModerationGateway } from './moderation-gateway.js';
export { retryAfterMs } from './provider-errors.js';
export { patientFetch } from './transport.js';
