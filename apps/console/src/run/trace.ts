import type { EventFrame } from '#client';
import type { Approval, Json, EventPayload, Run, RunNode } from '#contracts';

type NodeFrame = Extract<EventFrame, { payload: { node_id: string } }>;

export interface Attempt {
  number: number;
  startedAt: number;
  finishedAt?: number;
  /** Why the attempt failed, whether or not it was retried. */
  error?: string;
  calls: Extract<EventFrame, { type: 'model.called' | 'tool.called' }>[];
  /** The text that the model has streamed since its last recorded call. */
  streamed: string;
  /** Set while it has given up its worker for a wait. */
  isSuspended?: boolean;
  /** Set if the next attempt goes on from its last call. */
  isContinued?: boolean;
}

export interface NodeTrace {
  id: string;
  type?: string;
  status: RunNode['status'];
  startedAt?: number;
  finishedAt?: number;
  attempts: Attempt[];
  logs: string[];
  /** Sentences about other things that happened to the node, such as a skip or an answer to its approval. */
  notes: string[];
  output?: Json;
  exit?: string;
  failure?: Pick<EventPayload<'node.failed'>, 'error' | 'error_code' | 'process'>;
  assertions?: EventPayload<'node.completed'>['assertions'];
  waitingFor?: EventPayload<'node.blocked'>;
  /** Why the node's model call is waiting, until its next request is sent. */
  modelWait?: string;
  model?: string;
  usd: number;
  tokens: number;
  isUnpriced: boolean;
  childRunId?: string;
  mark?: 'reused' | 'undone';
}

function startAttempt(node: NodeTrace, started: EventPayload<'node.started'>, at: number): void {
  node.status = 'running';
  node.type = started.block_type;
  node.startedAt ??= at;
  node.childRunId = started.child_run_id;
  node.failure = undefined;
  const last = node.attempts.at(-1);
  if (last?.isSuspended) {
    last.isSuspended = false;
    return;
  }
  const isRestarted = last?.number === started.attempt;
  if (node.logs.length > 0)
    node.logs.push(isRestarted ? '── started again after a restart ──' : `── attempt ${started.attempt} ──`);
  if (last && isRestarted) {
    // A recorded call is not made again, but the interrupted one is, and its text would appear twice.
    last.streamed = '';
    node.notes.push('It was cut off by a restart of the server, and started again.');
    return;
  }
  const calls = last?.isContinued ? [...last.calls] : [];
  node.attempts.push({ number: started.attempt, startedAt: at, calls, streamed: '' });
}

function endAttempt(node: NodeTrace, status: RunNode['status'], at: number, error?: string): void {
  node.status = status;
  node.waitingFor = undefined;
  node.modelWait = undefined;
  if (status !== 'retrying') node.finishedAt = at;
  const last = node.attempts.at(-1);
  if (last && last.finishedAt === undefined) {
    last.finishedAt = at;
    last.error = error;
  }
}

function applyToNode(node: NodeTrace, frame: NodeFrame): void {
  const { type, payload } = frame;
  const at = Date.parse(frame.timestamp);
  const attempt = node.attempts.at(-1);
  switch (type) {
    case 'node.queued':
      node.status = 'pending';
      break;
    case 'node.started':
      return startAttempt(node, payload, at);
    case 'node.stream.delta':
      if (attempt) attempt.streamed += payload.text;
      break;
    case 'node.log':
      for (const line of payload.lines) node.logs.push(line);
      break;
    case 'model.waiting':
      node.modelWait = payload.message;
      break;
    case 'node.suspended':
      node.status = 'retrying';
      node.modelWait = payload.message;
      if (attempt) attempt.isSuspended = true;
      break;
    case 'model.started':
      node.modelWait = undefined;
      // A request that failed may have streamed some text.
      if (attempt) attempt.streamed = '';
      break;
    case 'model.called':
      node.model = payload.model;
      node.usd += payload.cost_usd ?? 0;
      node.tokens += payload.tokens.total;
      node.isUnpriced ||= payload.cost_usd === null;
      attempt?.calls.push(frame);
      if (attempt && payload.answer) attempt.streamed = '';
      break;
    case 'tool.called':
      attempt?.calls.push(frame);
      break;
    case 'node.retried':
      node.failure = payload;
      if (attempt) attempt.isContinued = payload.continues;
      return endAttempt(node, 'retrying', at, payload.message);
    case 'node.blocked':
      node.status = 'paused';
      node.waitingFor = payload;
      break;
    case 'approval.requested':
      node.status = 'paused';
      break;
    case 'approval.answered':
      node.notes.push(`${payload.approved ? 'Approved' : 'Rejected'} by ${payload.answered_by}.`);
      break;
    case 'node.completed':
      Object.assign(node, { output: payload.output, exit: payload.exit, assertions: payload.assertions });
      if (payload.reused) node.mark = 'reused';
      return endAttempt(node, 'completed', at);
    case 'node.failed':
      Object.assign(node, { output: payload.output, exit: payload.exit, failure: payload });
      return endAttempt(node, 'failed', at, payload.error);
    case 'node.skipped':
      node.notes.push(`Skipped: ${payload.message}`);
      return endAttempt(node, 'skipped', at);
    case 'node.cancelled':
      return endAttempt(node, 'cancelled', at);
    case 'node.undone':
      if (payload.error === null) node.mark = 'undone';
      else node.notes.push(`Its undo failed: ${payload.error}`);
      break;
    case 'node.invalidated':
      node.notes.push(`Not reused: ${payload.message}`);
      break;
    case 'moderation.flagged':
      node.notes.push(`Moderation flagged its ${payload.side}: ${payload.reason}`);
      break;
    // The run's page lists its artifacts, and a loop's output shows those of its iterations.
    case 'node.iterated':
    case 'artifacts.stored':
      break;
    // The `node.retried` or `node.failed` that follows these carries the same information.
    case 'contract.violated':
    case 'node.timed_out':
      break;
  }
}

const RUN_STATUS_AFTER: Partial<Record<EventFrame['type'], Run['status']>> = {
  'run.started': 'running',
  'run.paused': 'paused',
  'run.status.changed': 'running',
  'run.completed': 'completed',
  'run.failed': 'failed',
  'run.cancelled': 'cancelled',
};

export function isNodeFrame(frame: EventFrame): frame is NodeFrame {
  return 'node_id' in frame.payload;
}

/** A run's state, folded from its events so far. `Journal` uses it both for the live view and for a replay. */
export class Trace {
  status: Run['status'] = 'pending';
  /** In the order in which the run reached them. */
  readonly nodes = new Map<string, NodeTrace>();
  /** The open approvals, by `run id:node id`. A root's include those of the runs below it. */
  readonly approvals = new Map<string, Approval>();
  /** A loop's node id -> how many passes it has begun. */
  readonly passes = new Map<string, number>();
  startedAt: number | undefined;
  lastEventAt: number | undefined;

  constructor(frames: EventFrame[] = []) {
    for (const frame of frames) this.apply(frame);
  }

  /** The newest unfinished node, or else the last one that was not skipped. */
  get latest(): NodeTrace | undefined {
    const nodes = [...this.nodes.values()];
    return (
      nodes.findLast((node) => node.finishedAt === undefined) ??
      nodes.findLast((node) => node.status !== 'skipped')
    );
  }

  /** Returns the status to show. A loop, a dispatch or a child run's node has no event of its own for a pause. */
  statusOf(node: NodeTrace): RunNode['status'] {
    return node.status === 'running' && this.status === 'paused' ? 'paused' : node.status;
  }

  apply(frame: EventFrame): void {
    this.lastEventAt = Date.parse(frame.timestamp);
    this.status = RUN_STATUS_AFTER[frame.type] ?? this.status;
    if (frame.type === 'run.started') this.startedAt = this.lastEventAt;
    if (!isNodeFrame(frame)) return;

    const runId = 'run_id' in frame.payload ? frame.payload.run_id : frame.run_id;
    const key = `${runId}:${frame.payload.node_id}`;
    if (frame.type === 'approval.requested') this.approvals.set(key, frame.payload);
    else this.approvals.delete(key);
    if (runId === frame.run_id) applyToNode(this.getOrAddNode(frame.payload.node_id), frame);
  }

  private getOrAddNode(id: string): NodeTrace {
    const known = this.nodes.get(id);
    if (known) return known;
    const node: NodeTrace = {
      id,
      status: 'pending',
      attempts: [],
      logs: [],
      notes: [],
      usd: 0,
      tokens: 0,
      isUnpriced: false,
    };
    this.nodes.set(id, node);
    const [, loop, pass] = /^(.*)\[(\d+)\]\./.exec(id) ?? [];
    if (loop) this.passes.set(loop, Math.max(this.passes.get(loop) ?? 0, Number(pass) + 1));
    return node;
  }
}
