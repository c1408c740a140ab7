import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { PinrunError } from '#contracts';
import { SmartHttp, copyCommit, expireSimBranches } from '#git';
import { Chores } from './chores.js';
import type { Executors } from './executors/executors.js';
import { type Places, openPlaces } from './places.js';
import { Backtester } from './rehearsal/backtester.js';
import { Admission } from './runs/admission.js';
import { RunControl } from './runs/run-control.js';
import { RunFeed } from './runs/run-feed.js';
import { LocalRunQueue } from './runs/run-queue.js';
import { RunReader } from './runs/run-reader.js';
import { RunStarter } from './runs/run-starter.js';
import { Scheduler } from './runs/scheduler.js';
import { Trees } from './runs/trees.js';
import type { Settings } from './settings/environment.js';
import { Schedules } from './triggers/schedules.js';
import { Webhooks } from './triggers/webhooks.js';
import { Catalog } from './workflows/catalog.js';
import { Drafts } from './workflows/drafts.js';
import { WorkflowHistory } from './workflows/history.js';
import { MainBranch } from './workflows/main-branch.js';
import { PushGate } from './workflows/push-gate.js';
import { WorkflowEditor } from './workflows/workflow-editor.js';
import { WorkflowReader } from './workflows/workflow-reader.js';
import { Workshop } from './workshop.js';
import { cleanWorkspaces } from './workspace/cleaner.js';
import { Workspaces } from './workspace/workspaces.js';

/** How long a stop waits for blocks in flight, whose calls would otherwise be paid for twice. */
const STOP_GRACE_MS = 3000;
const HOUR_MS = 3_600_000;

/** The host without its HTTP: every service, wired together once. */
export class Runtime {
  readonly starter: RunStarter;
  readonly control: RunControl;
  readonly reader: RunReader;
  readonly feed: RunFeed;
  readonly workflows: WorkflowReader;
  readonly history: WorkflowHistory;
  readonly editor: WorkflowEditor;
  readonly drafts: Drafts;
  readonly backtester: Backtester;
  readonly main: MainBranch;
  readonly git: SmartHttp;
  readonly schedules: Schedules;
  readonly webhooks: Webhooks;
  private readonly executors: Executors;
  private readonly trees: Trees;
  private readonly scheduler: Scheduler;
  private readonly chores: Chores;
  private stopping = false;

  private constructor(
    readonly workshop: Workshop,
    private readonly places: Awaited<ReturnType<typeof openPlaces>>,
  ) {
    const { settings, gateways, sandbox, log } = workshop;
    const { repository, remote, store, data } = places;
    const workspaces = new Workspaces(join(data, 'workspaces'), (sha, directory) =>
      copyCommit(repository.gitDir, sha, directory),
    );
    this.executors = workshop.executors(workspaces, store.artifacts);

    const catalog = new Catalog(store);
    const queue = new LocalRunQueue(settings.maxConcurrentRuns);
    const admission = new Admission(queue, settings.maxPendingRuns);
    const trees = (this.trees = new Trees(store, catalog, this.executors, queue, log));
    this.scheduler = new Scheduler({
      store,
      catalog,
      trees,
      queue,
      admission,
      log,
      preflight: (plan) => gateways.preflight(plan),
    });
    this.feed = new RunFeed(store);
    const starter = (this.starter = new RunStarter({
      repository,
      catalog,
      store,
      trees,
      admission,
      isolation: sandbox.isolation,
    }));
    this.control = new RunControl(store, trees, this.feed);
    this.reader = new RunReader(store, catalog);

    this.main = new MainBranch(repository, new PushGate(catalog, workshop), remote);
    this.git = new SmartHttp(repository, join(data, 'hooks'), this.main.judgePush);
    this.workflows = new WorkflowReader(repository, catalog);
    this.history = new WorkflowHistory(repository, catalog, store);
    this.editor = new WorkflowEditor(repository, catalog, this.main);
    this.drafts = new Drafts(repository);
    this.backtester = new Backtester({ repository, catalog, store, trees, workshop });
    this.schedules = new Schedules({ repository, catalog, store, starter, log });
    this.webhooks = new Webhooks(repository, catalog, starter, settings.environment);
    this.chores = new Chores(log);

    cleanWorkspaces(workspaces, store, log);
    store.on('stalled', (error) => log.error(error.message));
    store.on('committed', (change) => {
      this.scheduler.committed(change);
      this.feed.publish(change);
    });
  }

  /** Opens everything. No run goes on until it is started, in one of two ways. */
  static async open(settings: Settings, places: Places): Promise<Runtime> {
    const opened = await openPlaces(settings, places);
    const { data, repository } = opened;
    const config = {
      path: places.config ?? join(data, 'config.yaml'),
      mustExist: places.config !== undefined,
    };
    return new Runtime(
      await Workshop.open(settings, config, [places.repo, repository.gitDir, data, places.envFile ?? data]),
      opened,
    );
  }

  /** Those that an API calls, each of a class of its own. */
  get services(): object[] {
    const {
      starter,
      control,
      reader,
      feed,
      workflows,
      history,
      editor,
      drafts,
      backtester,
      main,
      git,
      webhooks,
    } = this;
    return [
      starter,
      control,
      reader,
      feed,
      workflows,
      history,
      editor,
      drafts,
      backtester,
      main,
      git,
      webhooks,
    ];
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

  /** Takes up what the last server left unfinished. It goes on at `serve`. */
  async recover(): Promise<void> {
    await Promise.all([this.workshop.harness.warm(), this.scheduler.recover()]);
  }

  serve(): void {
    const { chores, places } = this;
    this.scheduler.start(false);
    chores.repeat('Firing triggers', 1000, () => this.schedules.tick(Date.now()));
    chores.repeat('Expiring sim branches', HOUR_MS, () => expireSimBranches(places.repository, Date.now()));
    if (places.remote)
      chores.repeat('Following the remote', this.workshop.settings.pollMs, () => this.main.sync(false));
  }

  /** For a command without a server: works on the runs that it is asked about, and leaves all else alone. */
  workAlone(): void {
    this.scheduler.start(true);
  }

  /** Starts nothing more, gives blocks in flight a moment to end, and leaves the rest to the next start. */
  async stop(): Promise<void> {
    this.stopping = true;
    this.chores.stop();
    this.scheduler.stop();
    await Promise.race([
      Promise.all([this.executors.drain(), this.backtester.stop()]),
      delay(STOP_GRACE_MS, undefined, { ref: false }),
    ]);
    this.trees.haltAll();
    await this.places.store.stopWriting();
    this.feed.close();
  }

  async close(): Promise<void> {
    this.places.remote?.close();
    this.places.repository.close();
    await Promise.all([this.workshop.close(), this.places.store.close()]);
  }
}
