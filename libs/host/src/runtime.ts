import { setTimeout as delay } from 'node:timers/promises';
import { PinrunError } from '#contracts';
import type { ExecutionEnvironment } from '#executors';
import { SIM_BRANCH_LIFE_MS, expireSimBranches } from '#git';
import { type RunQueue, openRunQueue } from '#orchestrator';
import { noWorkflowsWarning } from './doctor/checks.js';
import { openExecutionEnvironment } from './execution.js';
import { PeriodicTasks } from './periodic-tasks.js';
import { type Services, createServices } from './services.js';
import type { Settings } from './settings/environment.js';
import { type Storage, type StoragePaths, configLocationOf, openStorage } from './storage.js';
import { startTracing } from './telemetry/start-tracing.js';

/** How long a stop waits for blocks in flight, whose calls would otherwise be paid for twice. */
const STOP_GRACE_MS = 3000;
const CLUSTER_SWEEP_INTERVAL_MS = 2000;
const HOUR_MS = 3_600_000;

/** The host without its HTTP, from opening to closing. */
export class Runtime {
  readonly services: Services;
  private readonly inner: ReturnType<typeof createServices>['inner'];
  private readonly periodicTasks: PeriodicTasks;
  private isStopping = false;

  private constructor(
    readonly settings: Settings,
    readonly execution: ExecutionEnvironment,
    private readonly storage: Storage,
    private readonly queue: RunQueue,
    private readonly traceExporter: { close(): Promise<void> } | undefined,
  ) {
    ({ services: this.services, inner: this.inner } = createServices(settings, execution, storage, queue));
    this.periodicTasks = new PeriodicTasks(execution.log);
    storage.store.exchange?.bus.on('notice', ({ type }) => {
      // The chores make up for it if this fails.
      if (type === 'tokens') this.services.tokens.refresh().catch(() => undefined);
      if (type === 'main') this.services.main.sync(false).catch(() => undefined);
    });
  }

  /** Opens everything. No run goes on until it is started, in one of two ways. */
  static async open(settings: Settings, storage: StoragePaths): Promise<Runtime> {
    const opened = await openStorage(settings, storage);
    const { dataDirectory: data, repository, store } = opened;
    const execution = await openExecutionEnvironment(settings, configLocationOf(storage, data), [
      storage.repo,
      repository.gitDir,
      data,
      storage.envFile ?? data,
      settings.workspaces ?? data,
      ...(settings.unreadEnvFiles ?? []),
    ]);
    const runtime = new Runtime(
      settings,
      execution,
      opened,
      await openRunQueue(settings, store, execution.log),
      await startTracing(settings.environment, store),
    );
    await runtime.services.tokens.refresh();
    return runtime;
  }

  get dataDirectory(): string {
    return this.storage.dataDirectory;
  }

  /** Why no work can be taken now, if that is so. */
  get unavailableError(): PinrunError | undefined {
    return this.isStopping
      ? new PinrunError('RUNTIME_UNAVAILABLE', 'The server is shutting down; try again when it is back.')
      : this.storage.store.stalled;
  }

  /** What whoever starts a server should know. */
  async warnings(): Promise<string[]> {
    const found = [this.execution.sandbox.warning, await noWorkflowsWarning(this.storage.repository)];
    return found.filter((warning) => warning !== undefined);
  }

  /** Takes up what the last server left unfinished. It goes on at `serve`. */
  async recover(): Promise<void> {
    await Promise.all([this.execution.harness.warm(), this.inner.scheduler.recover()]);
  }

  serve(): void {
    const { periodicTasks, services, inner } = this;
    const { repository, remote, store } = this.storage;
    const { pollMs, retentionMs } = this.settings;
    this.execution.gateways.secrets.logWarnings();
    inner.scheduler.start();
    periodicTasks.repeat('Firing triggers', 1000, () => services.schedules.tick(Date.now()));
    periodicTasks.repeat('Expiring sim branches', HOUR_MS, () =>
      Promise.all([
        expireSimBranches(repository, Date.now()),
        store.exchange?.expire(Date.now() - SIM_BRANCH_LIFE_MS),
      ]),
    );
    if (remote) periodicTasks.repeat('Following the remote', pollMs, () => services.main.sync(false));
    if (retentionMs)
      periodicTasks.repeat('Deleting old runs', Math.min(retentionMs, HOUR_MS), () =>
        store.forget(Date.now() - retentionMs),
      );
    if (store.exchange)
      periodicTasks.repeat('Looking after the cluster', CLUSTER_SWEEP_INTERVAL_MS, () =>
        Promise.all([inner.scheduler.sweep(), services.tokens.refresh()]),
      );
  }

  /** For a command without a server: works on the runs that it is asked about, and leaves all else alone. */
  workAlone(): void {
    this.execution.gateways.secrets.logWarnings();
    this.inner.scheduler.startOwnRunsOnly();
  }

  /** Starts nothing more, gives blocks in flight a moment to end, and leaves the rest to the next start or server. */
  async stop(): Promise<void> {
    const { runner, scheduler, trees } = this.inner;
    this.isStopping = true;
    this.periodicTasks.stop();
    scheduler.stop();
    await Promise.race([
      Promise.all([runner.drain(), this.services.backtester.stop()]),
      delay(STOP_GRACE_MS, undefined, { ref: false }),
    ]);
    trees.stopAll();
    await this.storage.store.stopWriting();
    this.services.feed.close();
  }

  async close(): Promise<void> {
    await this.queue.close();
    this.storage.remote?.close();
    this.storage.repository.close();
    await Promise.all([this.execution.close(), this.storage.store.close(), this.traceExporter?.close()]);
  }
}
