import { type AnswerBody, type Json, PinrunError, type Run, isFinished } from '#contracts';
import type { Input } from '#engine';
import type { Store } from '#store';
import type { RunFeed } from './run-feed.js';
import { type Trees, requireRun } from './trees.js';

/** How long a cancel's answer waits for the run to end. Undoing may take longer, and goes on regardless. */
const CANCEL_PATIENCE_SECONDS = 10;

/** What can be done to a run that exists. Each settles once its effect is on disk. */
export class RunControl {
  constructor(
    private readonly store: Store,
    private readonly trees: Trees,
    private readonly feed: RunFeed,
  ) {}

  async cancel(runId: string, force: boolean): Promise<Run> {
    if (!isFinished(await requireRun(this.store, runId))) await this.apply({ type: 'cancel', runId, force });
    return this.feed.wait(runId, CANCEL_PATIENCE_SECONDS);
  }

  answer(runId: string, nodeId: string, { approved, response = null }: AnswerBody, by: string): Promise<Run> {
    return this.apply({ type: 'answer', runId, nodeId, approved, response, by });
  }

  signal(runId: string, name: string, data: Json, idempotencyKey: string | undefined): Promise<Run> {
    return this.apply({ type: 'signal', runId, name, data, idempotencyKey });
  }

  /** Gives the run as it last stood. */
  async delete(runId: string): Promise<Run> {
    const { store } = this;
    const { root_run_id } = await requireRun(store, runId);
    if (root_run_id !== null)
      throw new PinrunError('RUN_CONFLICT', `Run ${runId} is a child; delete its root, ${root_run_id}.`);
    const run = await this.cancel(runId, false);
    if (!isFinished(run))
      throw new PinrunError(
        'RUN_CONFLICT',
        `Run ${runId} is cancelled but still undoing its work; delete it when it has ended, or cancel it with force.`,
      );
    const resumer = await store.runs.unfinishedResumeOf(runId);
    if (resumer)
      throw new PinrunError(
        'RUN_CONFLICT',
        `Run ${resumer} is reusing the results of this one; delete it when that run has finished.`,
      );
    await store.deleteTree(runId);
    return run;
  }

  private async apply(input: Extract<Input, { runId: string }>): Promise<Run> {
    const { id, root_run_id } = await requireRun(this.store, input.runId);
    if (this.store.stalled) throw this.store.stalled;
    return this.trees.with(root_run_id ?? id, async (driver) => {
      try {
        driver.feed(input);
        return driver.machine.record(id);
      } finally {
        // A refusal waits too: it may speak of a rival answer that is not on disk yet.
        await driver.durable();
      }
    });
  }
}
