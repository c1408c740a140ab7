export { Doctor, runChecksWithoutServer } from './doctor/doctor.js';
export { openExecutionEnvironment } from './execution.js';
export { Runtime } from './runtime.js';
export type { Services } from './services.js';
export { readEnvFile, withEnvFileHint } from './settings/env-file.js';
export { type Settings, readSettings } from './settings/environment.js';
export { createGitIgnoredDirectory } from './storage.js';
export { Metrics } from './telemetry/metrics.js';
export { Tokens } from './tokens.js';
