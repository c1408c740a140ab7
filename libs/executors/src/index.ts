export { findClaude } from './agent/claude-cli.js';
export { type ExecutionConfig, executionConfigSchema } from './config.js';
export { ExecutionEnvironment } from './execution-environment.js';
export { HOST_ENTRY_HINT, isHostEntry, isHostListed } from './outbound/host-list.js';
export { type ExecuteCommand, TaskRunner, isPlainModelCall, isSelfContained } from './task-runner.js';
