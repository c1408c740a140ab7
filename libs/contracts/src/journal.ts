import type { RunEvent } from './events.js';
import type { Run, RunNode } from './records.js';

/** The new state of a node, for its row in the store. */
export interface NodeChange {
  node: RunNode;
  /** The node's index in the order in which the run reached its nodes. Lists are sorted by it. */
  position: number;
  /** The id of the event that holds the node's output, which is stored nowhere else. */
  outputEvent: number | null;
  /** The id of the `approval.requested` event, while the approval is open. */
  approvalEvent: number | null;
}

/** A run's new events, with the run and node state (the projections) derived from them. All are committed together. */
export interface RunChange {
  run: Run;
  events: RunEvent[];
  nodes: NodeChange[];
  /** The id of the event that holds the run's outputs. */
  outputsEvent: number | null;
  /** Whether the run, or one of its descendants, is waiting for an approval or a signal. */
  awaitsAnswer: boolean;
  /** When the tree's next timer is due. Set only on a root that is paused, or is only waiting for a distant retry. */
  wakeAt: number | null;
}

export interface RunJournal {
  runId: string;
  events: RunEvent[];
}

/** A workflow with every file that it refers to, read from one commit. */
export interface Snapshot {
  id: string;
  files: { path: string; blobId: string; content: Uint8Array; executable: boolean }[];
}
