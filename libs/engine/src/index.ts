export { levelsOf } from './ancestry.js';
export { budgetFault } from './budget.js';
export { childRunId } from './blocks/workflow.js';
export { Machine } from './machine.js';
export type * from './protocol.js';
export { foldTree, stateAt } from './replay.js';
export { nodeRecord, runRecord } from './records.js';
export { previousNode } from './reuse.js';
export { blockView } from './scope.js';
export {
  type NodeState,
  type Place,
  type RecordedAnswer,
  type RunState,
  type StandIn,
  type TreeState,
  type WorkspaceState,
  isSettled,
  rootOf,
} from './state.js';
