import type { RunEvent } from './events.js';
import type { Run, RunNode } from './records.js';

export interface NodeChange {
  node: RunNode;
  /** Nodes are listed in the order in which the run reached them. */
  position: number;
  /** The event that holds the output, which is stored nowhere else. */
  outputEvent: number | null;
  /** The `approval.requested` event, while the approval is open. */
  approvalEvent: number | null;
}

/** A run's new events with the projections that follow from them. They are committed together. */
export interface RunChange {
  run: Run;
  events: RunEvent[];
  nodes: NodeChange[];
  outputsEvent: number | null;
  /** An approval or a signal is awaited, in the run or below it. */
  awaitsAnswer: boolean;
  /** On a root that is paused, or only waits long for a retry: when the tree's next timer is due. */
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
