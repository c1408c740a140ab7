import type { EventOf, Payload, RunEvent } from '#contracts';
import { insideOf, newFrame, nodeAt } from './frames.js';
import { setStatus } from './node-status.js';
import { type NodeState, type RecordedAnswer, type RunState, type TreeState, touch } from './state.js';
import { NO_USAGE, charge } from './usage.js';
import { noteWorkspaceUse, workspaceFor } from './workspace.js';

type NodeEvent = Extract<RunEvent, { payload: { node_id: string } }>;

export function createRun(
  tree: TreeState,
  id: string,
  event: EventOf<'run.created'> & { at: number },
): RunState {
  const origin = event.payload;
  const parent = tree.runs.get(origin.parent_run_id ?? '')?.nodes.get(origin.parent_node_id ?? '');
  const plan = parent?.block.type === 'workflow' ? parent.block.plan : tree.plan;
  const run: RunState = {
    tree,
    id,
    plan,
    origin,
    parent,
    status: 'pending',
    lastEventId: 0,
    createdAt: event.at,
    startedAt: undefined,
    finishedAt: undefined,
    outputs: undefined,
    failure: undefined,
    ending: undefined,
    frame: newFrame('run', plan.graph),
    nodes: new Map(),
    load: { busy: 0, retrying: 0, paused: 0, asking: 0 },
    spent: NO_USAGE,
    openChildren: 0,
    undoTrail: [],
    closing: undefined,
    workspace: workspaceFor(tree, id, plan, parent),
    signals: [],
    signalKeys: new Map(),
    inFlight: 0,
  };
  tree.runs.set(id, run);
  if (parent) parent.run.openChildren++;
  return run;
}

function finish(run: RunState, status: RunState['status'], at: number): void {
  run.status = status;
  run.finishedAt = at;
  if (run.parent) run.parent.run.openChildren--;
}

function earliest(...times: (number | undefined)[]): number | undefined {
  const known = times.filter((time) => time !== undefined);
  return known.length > 0 ? Math.min(...known) : undefined;
}

function applyStart(node: NodeState, started: Payload<'node.started'>, at: number): void {
  const { timeoutMs, retry } = node.block;
  setStatus(node, 'running', at);
  node.attempt = started.attempt;
  node.hash = started.hash;
  node.startedAt ??= at;
  node.attemptStartedAt = at;
  node.dueAt = earliest(timeoutMs && at + timeoutMs, retry.deadlineMs && node.startedAt + retry.deadlineMs);
  node.childId = started.child_run_id;
  node.failure = undefined;
  if (started.items) insideOf(node).items = started.items;
}

function applyCompletion(
  node: NodeState,
  { output, exit, assertions, reused, signal }: Payload<'node.completed'>,
  event: RunEvent,
): void {
  setStatus(node, 'completed', event.at);
  node.output = { value: output, eventId: event.id };
  node.exit = exit;
  node.assertions = assertions;
  if (reused)
    Object.assign(node, { reused: true, model: reused.model ?? undefined, truncated: reused.truncated });
  const addressee = signal && node.run.tree.runs.get(signal.run_id);
  if (addressee) addressee.signals = addressee.signals.filter((kept) => kept.eventId !== signal.event_id);
}

function remember(
  node: NodeState,
  call: { attempt: number; request_hash: string },
  answer: RecordedAnswer,
): void {
  if (node.status === 'running' && call.attempt === node.attempt)
    (node.answers ??= new Map()).set(call.request_hash, answer);
}

function applyToNode(node: NodeState, event: NodeEvent): void {
  const { type, payload, at } = event;
  if (node.block.traits.usesWorkspace) noteWorkspaceUse(node, event);
  switch (type) {
    case 'node.queued':
      setStatus(node, 'pending', at);
      node.attempt = payload.attempt;
      break;
    case 'node.started':
      applyStart(node, payload, at);
      break;
    case 'node.retried':
      setStatus(node, 'retrying', at);
      node.dueAt = at + payload.delay_ms;
      node.failure = { code: payload.error_code, message: payload.error, process: payload.process };
      node.answer = undefined;
      // A lost worker is no reason to pay for its answers again. Any other retry asks afresh.
      if (payload.error_code !== 'worker_lost') node.answers = undefined;
      if (payload.error_code === 'output_contract_violation') node.correction = payload.error;
      break;
    case 'node.blocked':
      setStatus(node, 'paused', at);
      if (payload.until) node.dueAt = earliest(node.dueAt, Date.parse(payload.until));
      break;
    case 'approval.requested':
      setStatus(node, 'paused', at);
      node.approvalEvent = event.id;
      break;
    case 'approval.answered':
      node.answer = payload;
      break;
    case 'node.completed':
      applyCompletion(node, payload, event);
      break;
    case 'node.failed':
      setStatus(node, 'failed', at);
      node.failure = { code: payload.error_code, message: payload.error, process: payload.process };
      node.output = payload.output === undefined ? undefined : { value: payload.output, eventId: event.id };
      node.exit = payload.exit;
      break;
    case 'node.skipped':
      setStatus(node, 'skipped', at);
      node.skipCause = payload.cause;
      break;
    case 'node.cancelled':
      setStatus(node, 'cancelled', at);
      break;
    case 'node.undone':
      node.undone = payload.error === null;
      break;
    case 'model.called':
      charge(node, payload);
      node.model = payload.model;
      node.truncated = payload.answer?.truncated ?? false;
      if (payload.answer) remember(node, payload, { answer: payload.answer, wire: payload.wire });
      break;
    case 'tool.called':
      return remember(node, payload, { answer: { text: payload.result, truncated: false } });
    case 'node.stream.delta':
      node.deltaCount = payload.delta_index + 1;
      return;
    case 'node.log':
    case 'node.timed_out':
    case 'node.invalidated':
    case 'moderation.flagged':
    case 'contract.violated':
      return;
  }
  touch(node.run, node);
}

function isNodeEvent(event: RunEvent): event is NodeEvent {
  return 'node_id' in event.payload;
}

/** The only way in which journalled state changes, both as it happens and when a journal is read back. */
export function apply(run: RunState, event: RunEvent): void {
  run.lastEventId = event.id;
  if (isNodeEvent(event)) {
    // A root repeats its descendants' approvals, for those who follow only the root.
    const repeated = 'run_id' in event.payload && event.payload.run_id !== run.id;
    if (!repeated) applyToNode(nodeAt(run, event.payload.node_id), event);
    return;
  }
  const { type, payload, at } = event;
  switch (type) {
    case 'run.started':
      run.status = 'running';
      run.startedAt = at;
      break;
    case 'run.paused':
      run.status = 'paused';
      break;
    case 'run.status.changed':
      run.status = payload.status;
      run.ending = payload.ending ?? run.ending;
      break;
    case 'run.completed':
      run.outputs = { value: payload.outputs, eventId: event.id };
      finish(run, 'completed', at);
      break;
    case 'run.failed':
      run.failure = payload;
      finish(run, 'failed', at);
      break;
    case 'run.cancelled':
      finish(run, 'cancelled', at);
      break;
    case 'signal.received':
      run.signals.push({ eventId: event.id, name: payload.name, data: payload.data });
      if (payload.idempotency_key !== undefined) run.signalKeys.set(payload.idempotency_key, payload);
      break;
    case 'run.created':
    case 'run.recovered':
    case 'run.timed_out':
      break;
  }
}
