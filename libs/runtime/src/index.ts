export { OFFLINE_MODEL } from './models/model-directory.js';
export { RunControl } from './runs/run-control.js';
export { RunFeed } from './runs/run-feed.js';
export { RunReader } from './runs/run-reader.js';
export { type Caller, RunStarter } from './runs/run-starter.js';
export { Runtime } from './runtime.js';
export { readEnvFile, readSettings } from './settings/environment.js';
export { Drafts } from './workflows/drafts.js';
export { WorkflowReader } from './workflows/workflow-reader.js';
