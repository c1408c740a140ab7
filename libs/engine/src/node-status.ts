import type { RunNode } from '#contracts';
import { type Load, type NodeState, holderOf, isSettled, lineage, touch } from './state.js';

const IDLE: Load = { busy: 0, retrying: 0, paused: 0, asking: 0 };
const BUSY: Load = { ...IDLE, busy: 1 };
const RETRYING: Load = { ...BUSY, retrying: 1 };
const SLEEPING: Load = { ...IDLE, paused: 1 };
const ASKING: Load = { ...SLEEPING, asking: 1 };

function loadOf({ status, block }: NodeState): Load {
  if (status === 'paused') return block.traits.waitsFor === 'time' ? SLEEPING : ASKING;
  if (status === 'running') return block.traits.isContainer ? IDLE : BUSY;
  return status === 'retrying' ? RETRYING : status === 'pending' ? BUSY : IDLE;
}

function shift(total: Load, from: Load, to: Load): void {
  total.busy += to.busy - from.busy;
  total.retrying += to.retrying - from.retrying;
  total.paused += to.paused - from.paused;
  total.asking += to.asking - from.asking;
}

export function isAtRest(load: Load): boolean {
  return load.busy === 0 && load.paused > 0;
}

/** A holder shows as paused while all that is left inside it is. */
export function shownStatus(node: NodeState): RunNode['status'] {
  if (node.status === 'new') return 'pending';
  return node.status === 'running' && isAtRest(node.load) ? 'paused' : node.status;
}

function spreadLoad(node: NodeState, from: Load, to: Load): void {
  for (let holder = holderOf(node); holder; holder = holderOf(holder)) {
    const before = isAtRest(holder.load);
    shift(holder.load, from, to);
    if (before !== isAtRest(holder.load)) touch(holder.run, holder);
  }
  for (const run of lineage(node.run)) {
    shift(run.load, from, to);
    if (from.paused !== to.paused) touch(run);
  }
}

function countSettled(node: NodeState): void {
  const { frame, block } = node;
  for (const { id } of frame.graph.dependents.get(block.id) ?? [])
    frame.settledNeeds.set(id, (frame.settledNeeds.get(id) ?? 0) + 1);
  if (node.status === 'failed') frame.failed.push(node);
  const inside = frame.kind === 'undo' ? undefined : frame.owner?.inside;
  if (--frame.unsettled > 0 || !inside) return;
  inside.open--;
  inside.unreviewed.push(frame);
}

/** Moves a node on, and keeps the counts above it in step. */
export function setStatus(node: NodeState, status: RunNode['status'], at: number): void {
  const { run, block } = node;
  if (node.status === 'running' && node.childId !== undefined) run.undoTrail.push(node.childId);
  const before = loadOf(node);
  node.status = status;
  const after = loadOf(node);
  if (before !== after) spreadLoad(node, before, after);

  if (after === ASKING && block.traits.waitsFor === 'signal') run.tree.signalWaits.add(node);
  else if (before === ASKING) run.tree.signalWaits.delete(node);
  if (status !== 'paused') node.dueAt = node.approvalEvent = undefined;
  if (!isSettled(node)) return;

  node.finishedAt = at;
  node.answers = undefined;
  if (status === 'completed' && block.undo) run.undoTrail.push(node);
  countSettled(node);
}
