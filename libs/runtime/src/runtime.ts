import { setTimeout as delay } from 'node:timers/promises';
import { PinrunError } from '#contracts';
import { SIM_BRANCH_LIFE_MS, expireSimBranches } from '#git';
import type { Store } from '#store';
import { Chores } from './chores.js';
import { noWorkflowsWarning } from './doctor/checks.js';
import { type OpenPlaces, type Places, configFileOf, openPlaces } from './places.js';
import { LocalRunQueue, type RunQueue } from './runs/run-queue.js';
import { type Services, wire } from './services.js';
import type { Settings } from './settings/environment.js';
import { startTracing } from './telemetry/tracing.js';
import { Workshop } from './workshop.js';

/** How long a stop waits for blocks in flight, whose calls would otherwise be paid for twice. */
const STOP_GRACE_MS = 3000;
const SWEEP_MS = 2000;
const HOUR_MS = 3_600_000;

async function openQueue({ settings, log }: Workshop, store: Store): Promise<RunQueue> {
  const { databaseUrl: url, maxConcurrentRuns: all, maxConcurrentNodes } = settings;
  if (url === undefined) return new LocalRunQueue(all);
  const { BullRunQueue } = await import('./cluster/bull-queue.js');
  // A server takes no more trees than it could work on, which spreads them.
  return BullRunQueue.open({
    url,
    log,
    limits: { all, here: Math.min(all, maxConcurrentNodes) },
    wantsSlot: (id) =>
      store.runs.head(id).then((head) => head?.status === 'running' && head.wake_at === null),
  });
}

/** The host without its HTTP, from opening to closing. */
export class Runtime {
  readonly services: Services;
  private readonly inner: ReturnType<typeof wire>['inner'];
  private readonly chores: Chores;
  private stopping = false;

  private constructor(
    readonly workshop: Workshop,
    private readonly places: OpenPlaces,
    private readonly queue: RunQueue,
    private readonly traces: { close(): Promise<void> } | undefined,
  ) {
    ({ services: this.services, inner: this.inner } = wire(workshop, places, queue));
    this.chores = new Chores(workshop.log);
    places.store.exchange?.bus.on('notice', ({ type }) => {
      // The chores make up for it if this fails.
      if (type === 'tokens') this.services.tokens.refresh().catch(() => undefined);
      if (type === 'main') this.services.main.sync(false).catch(() => undefined);
    });
  }

  /** Opens everything. No run goes on until it is started, in one of two ways. */
  static async open(settings: Settings, places: Places): Promise<Runtime> {
    const opened = await openPlaces(settings, places);
    const { data, repository, store } = opened;
    const workshop = await Workshop.open(settings, configFileOf(places, data), [
      places.repo,
      repository.gitDir,
      data,
      places.envFile ?? data,
      settings.workspaces ?? data,
      ...(settings.unreadEnvFiles ?? []),
    ]);
    const runtime = new Runtime(
      workshop,
      opened,
      await openQueue(workshop, store),
      await startTracing(settings.environment, store),
    );
    await runtime.services.tokens.refresh();
    return runtime;
  }

  get dataDirectory(): string {
    return this.places.data;
  }

  /** Why no work can be taken now, if that is so. */
  get unavailable(): PinrunError | undefined {
    return this.stopping
      ? new PinrunError('RUNTIME_UNAVAILABLE', 'The server is shutting down; try again when it is back.')
      : this.places.store.stalled;
  }

  /** What whoever starts a server should know. */
  async warnings(): Promise<string[]> {
    const found = [this.workshop.sandbox.warning, await noWorkflowsWarning(this.places.repository)];
    return found.filter((warning) => warning !== undefined);
  }

  /** Takes up what the last server left unfinished. It goes on at `serve`. */
  async recover(): Promise<void> {
    await Promise.all([this.workshop.harness.warm(), this.inner.scheduler.recover()]);
  }

  serve(): void {
    const { chores, services, inner } = this;
    const { repository, remote, store } = this.places;
    const { pollMs, retentionMs } = this.workshop.settings;
    this.workshop.gateways.secrets.logWarnings();
    inner.scheduler.start();
    chores.repeat('Firing triggers', 1000, () => services.schedules.tick(Date.now()));
    chores.repeat('Expiring sim branches', HOUR_MS, () =>
      Promise.all([
        expireSimBranches(repository, Date.now()),
        store.exchange?.expire(Date.now() - SIM_BRANCH_LIFE_MS),
      ]),
    );
    if (remote) chores.repeat('Following the remote', pollMs, () => services.main.sync(false));
    if (retentionMs)
      chores.repeat('Deleting old runs', Math.min(retentionMs, HOUR_MS), () =>
        store.forget(Date.now() - retentionMs),
      );
    if (store.exchange)
      chores.repeat('Looking after the cluster', SWEEP_MS, () =>
        Promise.all([inner.scheduler.sweep(), services.tokens.refresh()]),
      );
  }

  /** For a command without a server: works on the runs that it is asked about, and leaves all else alone. */
  workAlone(): void {
    this.workshop.gateways.secrets.logWarnings();
    this.inner.scheduler.startAlone();
  }

  /** Starts nothing more, gives blocks in flight a moment to end, and leaves the rest to the next start or server. */
  async stop(): Promise<void> {
    const { executors, scheduler, trees } = this.inner;
    this.stopping = true;
    this.chores.stop();
    scheduler.stop();
    await Promise.race([
      Promise.all([executors.drain(), this.services.backtester.stop()]),
      delay(STOP_GRACE_MS, undefined, { ref: false }),
    ]);
    trees.stopAll();
    await this.places.store.stopWriting();
    this.services.feed.close();
  }

  async close(): Promise<void> {
    await this.queue.close();
    this.places.remote?.close();
    this.places.repository.close();
    await Promise.all([this.workshop.close(), this.places.store.close(), this.traces?.close()]);
  }
}
