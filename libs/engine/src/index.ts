// The engine decides what a run does next. It has no I/O, clock or randomness. machine.ts explains how the parts fit.

export { childRunId } from './blocks/workflow.js';
export { budgetFault } from './decisions/budget.js';
export { previousNode } from './decisions/reuse.js';
export { blockView } from './decisions/template-scope.js';
export { Machine } from './machine.js';
export type * from './protocol.js';
export { nodeRecord, runRecord } from './state/records.js';
export { foldTree, stateAt } from './state/replay.js';
export { isSettled, levelsOf, rootOf } from './state/tree.js';
export type {
  NodeState,
  Place,
  RecordedAnswer,
  RunState,
  StandIn,
  TreeState,
  WorkspaceState,
} from './state/types.js';
