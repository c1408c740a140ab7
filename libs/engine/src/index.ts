export { budgetFault } from './budget.js';
export { Machine } from './machine.js';
export type * from './protocol.js';
export { foldTree, stateAt } from './replay.js';
export type { NodeState, RecordedAnswer, TreeState, WorkspaceState } from './state.js';
