import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { type Backtest, type BacktestBody, LIMITS, PinrunError, isoTime } from '#contracts';
import type { ExecutionEnvironment } from '#executors';
import { type Repository, isSimBranch } from '#git';
import type { Catalog } from '#gitops';
import type { Trees } from '#orchestrator';
import type { RunHead, Store } from '#store';
import { replay } from './replay.js';

const HEARTBEAT_MS = 5000;

interface Parts {
  repository: Repository;
  catalog: Catalog;
  store: Store;
  trees: Trees;
  execution: ExecutionEnvironment;
}

/** Replays recent production runs against a draft, and keeps the report. One that a crash cuts off is not resumed. */
export class Backtester {
  private readonly underWay = new Map<string, Promise<void>>();
  private readonly stopping = new AbortController();

  constructor(private readonly parts: Parts) {}

  async start(workflowId: string, { branch, last, live }: BacktestBody): Promise<Backtest> {
    const { repository, catalog, store, execution } = this.parts;
    const files = isSimBranch(branch) ? await repository.branch(branch) : undefined;
    if (!files)
      throw new PinrunError(
        'BRANCH_NOT_FOUND',
        `There is no sim branch ${branch}; make one with POST /api/git/sim-branch.`,
      );
    const { plan } = catalog.pin(await catalog.require(files, workflowId, branch));
    const runs = await store.runs.recent(workflowId, last);
    if (this.underWay.size >= LIMITS.backtestsAtOnce)
      throw new PinrunError(
        'ADMISSION_SATURATED',
        `${LIMITS.backtestsAtOnce} backtests are under way; try again shortly.`,
      );
    const backtest: Backtest = {
      id: randomUUID(),
      workflow_id: workflowId,
      branch,
      commit_sha: files.sha,
      live,
      status: 'running',
      created_at: isoTime(Date.now()),
      total_cases: runs.length,
      cases: [],
    };
    const saved = store.backtests.save(backtest);
    const work = saved
      .then(() => this.work(backtest, runs, { plan, files, live }))
      .catch((error: unknown) =>
        execution.log.error({ err: error, backtest_id: backtest.id }, 'A backtest broke off'),
      )
      .finally(() => this.underWay.delete(backtest.id));
    this.underWay.set(backtest.id, work);
    await saved;
    return backtest;
  }

  /** As soon as it has ended; else after that many seconds. */
  async wait(id: string, seconds: number): Promise<Backtest> {
    for (const deadline = Date.now() + seconds * 1000; ;) {
      const found = await this.parts.store.backtests.get(id);
      if (!found) throw new PinrunError('BACKTEST_NOT_FOUND', `There is no backtest ${id}.`);
      const { backtest, updatedAt } = found;
      if (backtest.status !== 'running' || Date.now() >= deadline || this.stopping.signal.aborted) {
        return backtest.status === 'running' && Date.now() - updatedAt > 4 * HEARTBEAT_MS
          ? { ...backtest, status: 'interrupted' }
          : backtest;
      }
      // It may be another server's work.
      await Promise.race([
        delay(Math.min(500, deadline - Date.now())),
        ...[this.underWay.get(id) ?? []].flat(),
      ]);
    }
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await Promise.all(this.underWay.values());
  }

  private async work(
    backtest: Backtest,
    runs: RunHead[],
    draft: Parameters<typeof replay>[2],
  ): Promise<void> {
    const { store, trees, execution } = this.parts;
    const { signal } = this.stopping;
    const heartbeat = setInterval(
      () => void store.backtests.save(backtest).catch(() => undefined),
      HEARTBEAT_MS,
    );
    try {
      for (const run of runs) {
        const result = signal.aborted
          ? undefined
          : await replay(execution, await trees.readState(run), draft, signal);
        if (result && !signal.aborted) backtest.cases.push(result);
      }
    } finally {
      clearInterval(heartbeat);
      backtest.status = backtest.cases.length === runs.length ? 'completed' : 'interrupted';
      await store.backtests.save(backtest);
    }
  }
}
