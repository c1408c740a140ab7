// Continues a tree that was restored from its journals, after a crash or after it left memory while waiting.

import { Failure, isFinished } from '#contracts';
import type { EngineContext } from '../context.js';
import { framesOf, isCleanupFrame, isReady } from '../state/frames.js';
import { isNodeFinished, selfAndContainers } from '../state/tree.js';
import type { Frame, NodeState, RunState } from '../state/types.js';
import { failAttempt } from './finish-node.js';
import { failOrCancelRun } from './finish-run.js';

const RESTARTED_MESSAGE = 'API server restarted during execution';

function enqueueReadyBlocks(context: EngineContext, run: RunState, frame: Frame): void {
  if (frame.unfinishedCount <= 0) return;
  for (const block of frame.graph.blocks.values()) {
    if (isReady(frame, block)) context.enqueue({ type: 'startNode', run, frame, block });
  }
}

/** Whether `on_restart: fail` applies. On a container, it applies to every node inside, except undos and finalizers. */
function mustNotRepeat(node: NodeState): boolean {
  const nodes = isCleanupFrame(node.frame) ? [node] : selfAndContainers(node);
  return nodes.some(({ block }) => block.onRestart === 'fail');
}

function recoverNode(context: EngineContext, node: NodeState): void {
  const { block, status } = node;
  if (status === 'paused' || status === 'retrying') {
    context.setNodeTimer(node);
  } else if (block.traits.isContainer) {
    context.setNodeTimer(node);
    for (const frame of framesOf(node)) enqueueReadyBlocks(context, node.run, frame);
    context.enqueue({ type: 'advanceContainer', container: node });
  } else if (status === 'running' && mustNotRepeat(node)) {
    failAttempt(context, node, new Failure('interrupted', `${RESTARTED_MESSAGE}, and on_restart is fail`));
  } else {
    // The attempt keeps its number, so a crash does not use up a retry.
    context.enqueue({ type: 'restartNode', node, status, attempt: node.attempt });
  }
}

/** Journals the end of the model calls that were in flight. The provider may bill them, so their cost is unknown. */
function closeOpenCalls(context: EngineContext, node: NodeState): void {
  for (const { node_id, attempt, model, request_hash, free } of node.openCalls ?? []) {
    context.emit(node.run, {
      type: 'model.called',
      payload: {
        node_id,
        attempt,
        model,
        request: { model, messages: [] },
        request_hash,
        answer: null,
        error: 'the server stopped or crashed before the answer was recorded',
        cut_off_by: 'restart',
        tokens: { prompt: 0, completion: 0, total: 0 },
        cached_tokens: 0,
        cost_usd: free ? 0 : null,
        duration_ms: 0,
      },
    });
  }
}

/** Journals that a run was interrupted, and applies the workflow's own `on_restart`. */
function handleRestart(context: EngineContext, run: RunState): void {
  if (run.status === 'running') context.emit(run, { type: 'run.recovered', payload: {} });
  if (run.plan.onRestart === 'fail' && (run.status === 'running' || run.status === 'pending')) {
    failOrCancelRun(context, run, {
      status: 'failed',
      fail_reason: 'interrupted',
      error: RESTARTED_MESSAGE,
      failed_node_id: null,
    });
  }
}

/** Rebuilds the agenda and the timers, which are not journalled, and starts the interrupted attempts again. */
export function recover(context: EngineContext, { restarted }: { restarted: boolean }): void {
  const runs = [...context.tree.runs.values()];
  // This comes first, as `on_restart: fail` may end a run at once.
  for (const run of runs) for (const node of run.nodes.values()) closeOpenCalls(context, node);
  if (restarted) for (const run of runs) handleRestart(context, run);
  for (const run of runs) {
    // Even a finished run can have an unfinished node: an undo that one of its ancestors has started.
    for (const node of run.nodes.values()) if (!isNodeFinished(node)) recoverNode(context, node);
    if (isFinished(run) || run.status === 'pending') continue;
    context.setRunTimer(run);
    enqueueReadyBlocks(context, run, run.frame);
    context.enqueue({ type: 'finishRun', run });
    context.pauseCandidates.add(run);
  }
}
