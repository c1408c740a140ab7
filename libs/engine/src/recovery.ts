import { Failure, isFinished } from '#contracts';
import { levelsOf } from './ancestry.js';
import { beginAttempt } from './attempt.js';
import { endRun } from './ending.js';
import { framesOf, isReady } from './frames.js';
import { fail } from './settle.js';
import { type Frame, type NodeState, type RunState, isSettled } from './state.js';
import type { Step } from './step.js';

const RESTARTED = 'API server restarted during execution';

function reopen(step: Step, run: RunState, frame: Frame): void {
  for (const block of frame.unsettled > 0 ? frame.graph.blocks.values() : []) {
    if (isReady(frame, block)) step.later({ do: 'consider', run, frame, block });
  }
}

/** On a loop or a `workflow` block, it holds for all inside but the undos. */
function mustNotRepeat(node: NodeState): boolean {
  const isTidying = node.frame.kind === 'undo' || node.frame.kind === 'closing';
  return (isTidying ? [node] : levelsOf(node)).some(({ block }) => block.onRestart === 'fail');
}

function recoverNode(step: Step, node: NodeState): void {
  const { block, status } = node;
  if (status === 'paused' || status === 'retrying') {
    step.watch(node);
  } else if (block.traits.isContainer) {
    step.watch(node);
    for (const frame of framesOf(node)) reopen(step, node.run, frame);
    step.later({ do: 'review', holder: node });
  } else if (status === 'running' && mustNotRepeat(node)) {
    fail(step, node, new Failure('interrupted', `${RESTARTED}, and on_restart is fail`));
  } else {
    // The same attempt again: a crash uses up none of the block's retries.
    beginAttempt(step, node, node.attempt);
  }
}

/** Rebuilds what is not journalled, the agenda and the timers, and takes up the attempts that were cut off. */
export function recover(step: Step, restarted: boolean): void {
  const runs = [...step.tree.runs.values()];
  for (const run of restarted ? runs : []) {
    if (run.status === 'running') step.emit(run, { type: 'run.recovered', payload: {} });
    if (run.plan.onRestart === 'fail' && (run.status === 'running' || run.status === 'pending')) {
      endRun(step, run, {
        status: 'failed',
        fail_reason: 'interrupted',
        error: RESTARTED,
        failed_node_id: null,
      });
    }
  }
  // A finished run can have work too: an undo that a run above it asked for.
  for (const run of runs) {
    for (const node of run.nodes.values()) if (!isSettled(node)) recoverNode(step, node);
    if (isFinished(run) || run.status === 'pending') continue;
    step.watchRun(run);
    reopen(step, run, run.frame);
    step.later({ do: 'conclude', run });
    step.stirred.add(run);
  }
}
