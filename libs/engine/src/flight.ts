import { Failure, isFinished } from '#contracts';
import { markStarted } from './attempt.js';
import type { Observation, Outcome, Ticket } from './protocol.js';
import { fail, succeed } from './settle.js';
import { type NodeState, type TreeState, lineage } from './state.js';
import type { Step } from './step.js';

// An attempt that an executor carries out, from its beginning to its end.

export function nodeOf(tree: TreeState, ticket: Ticket): NodeState {
  const node = tree.runs.get(ticket.runId)?.nodes.get(ticket.nodeId);
  if (!node) throw new Error(`there is no node ${ticket.runId}:${ticket.nodeId}`);
  return node;
}

function isCurrent(node: NodeState, ticket: Ticket, status: 'pending' | 'running'): boolean {
  return node.status === status && node.attempt === ticket.attempt;
}

export function began(step: Step, ticket: Ticket): void {
  const node = nodeOf(step.tree, ticket);
  for (const run of lineage(node.run)) run.inFlight++;
  if (!isCurrent(node, ticket, 'pending')) return;
  step.watch(markStarted(step, node, { attempt: ticket.attempt, hash: ticket.hash }));
  node.heartbeatAt = step.moment.now;
}

export function observed(step: Step, ticket: Ticket, { type, payload }: Observation): void {
  const node = nodeOf(step.tree, ticket);
  const address = { node_id: node.id, attempt: ticket.attempt };
  // An aborted attempt's last calls and lines still count. Its half answer does not.
  switch (type) {
    case 'node.stream.delta':
      if (isCurrent(node, ticket, 'running'))
        step.emit(node.run, { type, payload: { ...address, delta_index: node.deltaCount, ...payload } });
      return;
    case 'model.called':
      return step.emit(node.run, { type, payload: { ...address, ...payload } });
    case 'tool.called':
      return step.emit(node.run, { type, payload: { ...address, ...payload } });
    case 'node.log':
      return step.emit(node.run, { type, payload: { ...address, ...payload } });
    case 'moderation.flagged':
      return step.emit(node.run, { type, payload: { ...address, ...payload } });
  }
}

export function ended(step: Step, ticket: Ticket, outcome: Outcome): void {
  const node = nodeOf(step.tree, ticket);
  for (const run of lineage(node.run)) run.inFlight--;
  if (!isCurrent(node, ticket, 'running')) {
    for (const run of lineage(node.run)) if (!isFinished(run)) step.stirred.add(run);
    step.concludeLineage(node.run);
  } else if (outcome instanceof Failure) {
    fail(step, node, outcome, outcome.details);
  } else {
    succeed(step, node, outcome);
  }
}
