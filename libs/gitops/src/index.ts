export { Catalog, type Pinned } from './catalog.js';
export { Drafts } from './drafts.js';
export { WorkflowHistory } from './history.js';
export { MainBranch } from './main-branch.js';
export { PushGate } from './push-gate.js';
export { SharedDrafts } from './shared-drafts.js';
export { surveyAll } from './surveys.js';
export { WorkflowEditor } from './workflow-editor.js';
export { WorkflowReader } from './workflow-reader.js';
