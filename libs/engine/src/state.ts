import type {
  Ending,
  FailureCode,
  Json,
  JsonObject,
  ModelAnswer,
  Payload,
  Run,
  RunEvent,
  RunNode,
} from '#contracts';
import type { Block, Graph, Plan } from '#language';
import type { Outcome } from './protocol.js';

/** A model's answer, or a tool's result as its text. */
export interface RecordedAnswer {
  answer: ModelAnswer;
  wire?: string;
}

export interface Usage {
  usd: number;
  prompt: number;
  completion: number;
  unpriced: number;
  /** For calls whose usage never arrived. Only budgets count these. */
  guessedUsd: number;
  guessedTokens: number;
}

/** How many nodes below a holder are at work, are paused, and are paused for an answer from outside. */
export interface Load {
  busy: number;
  /** Those of the busy ones that only wait for their next attempt. */
  retrying: number;
  paused: number;
  asking: number;
}

export interface Fault {
  code: FailureCode;
  message: string;
}

/** Takes the place of an attempt: gives its outcome, or holds the node for good. Nothing lets the block run. */
export type StandIn = (place: Place, attempt: number, hash: string) => Outcome | 'hold' | undefined;

/** A root run with all its descendants. Everything in it follows from their journals, unless marked as derived. */
export interface TreeState {
  plan: Plan;
  /** Parents before their children; the root is first. */
  runs: Map<string, RunState>;
  nodeCount: number;
  signalWaits: Set<NodeState>;
  /** The tree that this one resumes. */
  previous: TreeState | undefined;
  /** Set in a test or a backtest. Such a tree reuses nothing by itself, and its retries do not wait. */
  standIn: StandIn | undefined;
  /** What changed since it was last handed to the store. */
  unsaved: Map<RunState, { events: RunEvent[]; nodes: Set<NodeState> }>;
}

export interface RunState {
  tree: TreeState;
  id: string;
  plan: Plan;
  origin: Payload<'run.created'>;
  parent: NodeState | undefined;
  status: Run['status'];
  lastEventId: number;
  createdAt: number;
  startedAt: number | undefined;
  finishedAt: number | undefined;
  outputs: { value: JsonObject; eventId: number } | undefined;
  failure: Payload<'run.failed'> | undefined;
  /** How it will end, once its attempts have stopped and its nodes are undone. */
  ending: Ending | undefined;
  frame: Frame;
  nodes: Map<string, NodeState>;
  load: Load;
  spent: Usage;
  openChildren: number;
  /** Nodes that have an undo, and the ids of child runs, in the order in which they finished. */
  undoTrail: (NodeState | string)[];
  /** The frame that keeps the artifacts, once the run has come to it. */
  closing: Frame | undefined;
  /** A child that shares its parent's workspace has the very same object. */
  workspace: WorkspaceState;
  signals: { eventId: number; name: string; data: Json }[];
  signalKeys: Map<string, Payload<'signal.received'>>;
  /** Derived: attempts in this run and below it that began and have not yet ended. */
  inFlight: number;
}

export interface WorkspaceState {
  key: string;
  seed: Plan['seed'];
  /** A node that can write it has started, or was reused. */
  entered: boolean;
  /** Such a node has been run, and not reused. */
  reworked: boolean;
  /** A node has worked in it, so it must be there. */
  written: boolean;
  /** The key of the workspace that holds what the reused nodes wrote. */
  inherited: string | undefined;
}

/** One execution of a graph: a run's blocks, a dispatch's branches, a loop's pass, an undo, or a run's closing. */
export interface Frame {
  kind: 'run' | 'branches' | 'pass' | 'undo' | 'closing';
  graph: Graph;
  owner: NodeState | undefined;
  index: number;
  /** By block id. */
  nodes: Map<string, NodeState>;
  /** Block id -> how many of the blocks that it needs have settled. */
  settledNeeds: Map<string, number>;
  unsettled: number;
  failed: NodeState[];
  /** Derived: a pass's output. */
  output: Json | undefined;
}

/** Where a block stands, whether or not it has become a node yet. */
export interface Place {
  run: RunState;
  frame: Frame;
  block: Block;
  id: string;
}

export interface NodeState extends Place {
  position: number;
  status: RunNode['status'] | 'new';
  attempt: number;
  hash: string | undefined;
  startedAt: number | undefined;
  attemptStartedAt: number | undefined;
  finishedAt: number | undefined;
  /** When the attempt times out, the wait is over, or the retry is due. */
  dueAt: number | undefined;
  output: { value: Json; eventId: number } | undefined;
  exit: string | undefined;
  failure: (Fault & Pick<Payload<'node.failed'>, 'process'>) | undefined;
  skipCause: Payload<'node.skipped'>['cause'] | undefined;
  assertions: Payload<'node.completed'>['assertions'];
  reused: boolean;
  undone: boolean;

  model: string | undefined;
  truncated: boolean;
  /** Its own calls and its child's. A holder's `spent` also counts the nodes inside it. */
  usage: Usage;
  spent: Usage;
  /** Request hash -> answer, for an attempt that is cut off. */
  answers: Map<string, RecordedAnswer> | undefined;
  correction: string | undefined;
  deltaCount: number;

  approvalEvent: number | undefined;
  answer: Payload<'approval.answered'> | undefined;
  childId: string | undefined;
  inside: Inside | undefined;
  undoFrame: Frame | undefined;
  load: Load;
  /** Derived. */
  heartbeatAt: number | undefined;
}

/** The frames of a dispatch or a loop. */
export interface Inside {
  items: Json[];
  frames: Frame[];
  open: number;
  /** Derived: settled frames that the holder has not looked at yet, and the first fault that it found. */
  unreviewed: Frame[];
  outputSize: number;
  fault: Fault | undefined;
}

export function isSettled({ status }: NodeState): boolean {
  return status === 'completed' || status === 'failed' || status === 'skipped' || status === 'cancelled';
}

export function childOf(node: NodeState): RunState | undefined {
  return node.childId === undefined ? undefined : node.run.tree.runs.get(node.childId);
}

export function rootOf(tree: TreeState): RunState {
  const [root] = tree.runs.values();
  if (!root) throw new Error('a journal must begin with run.created');
  return root;
}

/** A run and those above it, nearest first. */
export function lineage(run: RunState): RunState[] {
  return run.parent ? [run, ...lineage(run.parent.run)] : [run];
}

/** The node that holds this one: its loop or dispatch, or the `workflow` node of its run. */
export function holderOf(place: Place): NodeState | undefined {
  return place.frame.owner ?? place.run.parent;
}

export function touch(run: RunState, node?: NodeState): RunEvent[] {
  const unsaved = run.tree.unsaved.get(run) ?? { events: [], nodes: new Set<NodeState>() };
  run.tree.unsaved.set(run, unsaved);
  if (node) unsaved.nodes.add(node);
  return unsaved.events;
}
