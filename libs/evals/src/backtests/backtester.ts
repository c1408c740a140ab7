import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { type Backtest, type BacktestBody, LIMITS, PinrunError, isoTime } from '#contracts';
import type { ExecutionEnvironment } from '#executors';
import { type Repository, isSimBranch } from '#git';
import type { Catalog } from '#gitops';
import { StoredValues, type Trees } from '#orchestrator';
import type { RunSummary, Store } from '#store';
import { type BacktestedDraft, replayRun } from './replay-run.js';
import { ReportSpace } from './report-space.js';

/** How often a running backtest saves its report. The time of the last save also shows that its server is alive. */
const HEARTBEAT_MS = 5000;
/** A running backtest that has not been saved for this long is reported as interrupted. */
const STALE_AFTER_MS = 4 * HEARTBEAT_MS;
const POLL_INTERVAL_MS = 500;

interface BacktesterDependencies {
  repository: Repository;
  catalog: Catalog;
  store: Store;
  trees: Trees;
  environment: ExecutionEnvironment;
}

/**
 * Runs backtests for the API. It replays a workflow's recent production runs against a draft, in the background, and
 * stores the report. A backtest that is interrupted by a crash or a shutdown is not resumed.
 */
export class Backtester {
  /** The backtests that this server is running, by id. Each promise resolves when its backtest has ended. */
  private readonly running = new Map<string, Promise<void>>();
  private readonly shutdown = new AbortController();

  constructor(private readonly dependencies: BacktesterDependencies) {}

  /** Starts a backtest of the draft on a sim branch. Resolves once it is stored, without waiting for its results. */
  async start(workflowId: string, { branch, last, live }: BacktestBody): Promise<Backtest> {
    const { repository, catalog, store } = this.dependencies;
    const files = isSimBranch(branch) ? await repository.readBranch(branch) : undefined;
    if (!files)
      throw new PinrunError(
        'BRANCH_NOT_FOUND',
        `There is no sim branch ${branch}; make one with POST /api/git/sim-branch.`,
      );
    const { plan } = catalog.pinForRun(await catalog.requireWorkflow(files, workflowId, branch));
    const roots = await store.runs.listRecentProductionRoots(workflowId, last);
    if (this.running.size >= LIMITS.concurrentBacktests)
      throw new PinrunError(
        'ADMISSION_SATURATED',
        `${LIMITS.concurrentBacktests} backtests are under way; try again shortly.`,
      );
    const backtest: Backtest = {
      id: randomUUID(),
      workflow_id: workflowId,
      branch,
      commit_sha: files.sha,
      live,
      status: 'running',
      created_at: isoTime(Date.now()),
      total_cases: roots.length,
      cases: [],
    };
    const saved = store.backtests.save(backtest);
    const ended = saved
      .then(() => this.replayAll(backtest, roots, { plan, files, live }))
      .catch((error: unknown) =>
        this.dependencies.environment.log.error(
          { err: error, backtest_id: backtest.id },
          'A backtest broke off',
        ),
      )
      .finally(() => this.running.delete(backtest.id));
    this.running.set(backtest.id, ended);
    await saved;
    return backtest;
  }

  /** Returns a backtest as soon as it has ended. At the timeout, or at shutdown, it returns the report so far. */
  async waitForResult(id: string, timeoutSeconds: number): Promise<Backtest> {
    const deadline = Date.now() + timeoutSeconds * 1000;
    for (;;) {
      const stored = await this.dependencies.store.backtests.get(id);
      if (!stored) throw new PinrunError('BACKTEST_NOT_FOUND', `There is no backtest ${id}.`);
      const { backtest, updatedAt } = stored;
      if (backtest.status !== 'running') return backtest;
      if (Date.now() >= deadline || this.shutdown.signal.aborted) {
        const isStale = Date.now() - updatedAt > STALE_AFTER_MS;
        return isStale ? { ...backtest, status: 'interrupted' } : backtest;
      }
      // Another server may be running the backtest, so the store must be polled.
      const nextPoll = delay(Math.min(POLL_INTERVAL_MS, deadline - Date.now()));
      const endedHere = this.running.get(id);
      await Promise.race(endedHere ? [nextPoll, endedHere] : [nextPoll]);
    }
  }

  /** Interrupts this server's backtests. Resolves when they have ended. */
  async stop(): Promise<void> {
    this.shutdown.abort();
    await Promise.all(this.running.values());
  }

  /** Replays the runs one at a time, and adds a case to the report for each. */
  private async replayAll(backtest: Backtest, roots: RunSummary[], draft: BacktestedDraft): Promise<void> {
    const { store, trees } = this.dependencies;
    const { signal } = this.shutdown;
    const heartbeat = setInterval(
      () => void store.backtests.save(backtest).catch(() => undefined),
      HEARTBEAT_MS,
    );
    try {
      for (const root of roots) {
        if (signal.aborted) break;
        const result = await replayRun(
          this.dependencies.environment,
          { tree: await trees.readState(root), values: new StoredValues(store) },
          draft,
          new ReportSpace(LIMITS.backtestReportBytes / roots.length),
          signal,
        );
        // A replay that the shutdown cancelled says nothing about the draft.
        if (!signal.aborted) backtest.cases.push(result);
      }
    } finally {
      clearInterval(heartbeat);
      backtest.status = backtest.cases.length === roots.length ? 'completed' : 'interrupted';
      await store.backtests.save(backtest);
    }
  }
}
