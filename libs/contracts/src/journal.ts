import type { RunEvent } from './events.js';
import type { FailureCode } from './failure.js';
import type { PackedEvent } from './packed-event.js';
import type { Run, RunNode } from './records.js';

/** A run without its inputs and outputs, and a node without its output. Those values are stored only in events. */
export type RunHeader = Omit<Run, 'inputs' | 'outputs'>;
export type NodeHeader = Omit<RunNode, 'output'>;

/** The new state of a node, for its row in the store. */
export interface NodeChange {
  node: NodeHeader;
  /** The node's index in the order in which the run reached its nodes. Lists are sorted by it. */
  position: number;
  /** The id of the event that holds the node's output, which is stored nowhere else. */
  outputEvent: number | null;
  /** The id of the `approval.requested` event, while the approval is open. */
  approvalEvent: number | null;
}

/** A run's new events, with the run and node state (the projections) derived from them. All are committed together. */
export interface RunChange {
  run: RunHeader;
  /** The run's inputs and outputs, if both are in memory. They spare a client that waits for the run a read. */
  values: Pick<Run, 'inputs' | 'outputs'> | undefined;
  events: RunEvent[];
  /** The same events, as they are stored. */
  packedEvents: PackedEvent[];
  /** The large values of these events that the tree has not stored before. */
  largeValues: { sha256: string; content: Buffer }[];
  nodes: NodeChange[];
  /** The id of the event that holds the run's outputs. */
  outputsEvent: number | null;
  /** Whether the run, or one of its descendants, is waiting for an approval or a signal. */
  awaitsAnswer: boolean;
  /** When the tree's next timer is due. Set only on a root that is paused, or is only waiting for a distant retry. */
  wakeAt: number | null;
}

const IN_DOUBT_CODES: readonly FailureCode[] = ['timeout', 'network_error', 'interrupted'];

/** Whether an event ends an attempt that may have had its effect, although it did not complete. */
export function leavesAttemptInDoubt({ type, payload }: RunEvent): boolean {
  if (type === 'node.failed' || type === 'node.retried') return IN_DOUBT_CODES.includes(payload.error_code);
  return type === 'node.cancelled';
}

/** The id of a node's undo is the node's own, with this after it. */
export const UNDO_SUFFIX = '~undo';

/** A resume asks the store whether it may reuse or undo a node whose effect other resumes may share. */
export interface EffectRequest {
  action: 'reuse' | 'undo';
  rootId: string;
  runId: string;
  nodeId: string;
  /** The run that `runId` resumes. */
  previousRunId: string;
}

/** Why the store refuses an `EffectRequest`: the tree `rootId` has undone the effect, or still relies on it. */
export interface EffectConflict {
  reason: 'undone' | 'in_use';
  rootId: string;
}

/** A workflow with every file that it refers to, read from one commit. */
export interface Snapshot {
  id: string;
  files: { path: string; blobId: string; content: Uint8Array; executable: boolean }[];
}
