import { join, resolve } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { type Logger, destination, pino, stdTimeFunctions } from 'pino';
import { PinrunError } from '#contracts';
import { Repository, SmartHttp, copyCommit } from '#git';
import { Store } from '#store';
import { Executors } from './executors/executors.js';
import { JavaScriptExecutor } from './executors/javascript.js';
import { executorTable } from './executors/table.js';
import { Gateways } from './gateways.js';
import { Admission } from './runs/admission.js';
import { RunControl } from './runs/run-control.js';
import { RunFeed } from './runs/run-feed.js';
import { LocalRunQueue } from './runs/run-queue.js';
import { RunReader } from './runs/run-reader.js';
import { RunStarter } from './runs/run-starter.js';
import { Scheduler } from './runs/scheduler.js';
import { Trees } from './runs/trees.js';
import { type Sandbox, openSandbox } from './sandbox/sandbox.js';
import type { Settings } from './settings/environment.js';
import { UnixLocalHarness } from './workers/unix-local-harness.js';
import { Catalog } from './workflows/catalog.js';
import { Drafts } from './workflows/drafts.js';
import { pushGate } from './workflows/push-gate.js';
import { WorkflowReader } from './workflows/workflow-reader.js';

import { cleanWorkspaces } from './workspace/cleaner.js';
import { Workspaces } from './workspace/workspaces.js';

const WORKER_BUNDLE = fileURLToPath(new URL('../../../worker-harness.cjs', import.meta.url));
const WORKER_HEARTBEAT_MS = 2000;
/** How long a stop waits for blocks in flight, whose calls would otherwise be paid for twice. */
const STOP_GRACE_MS = 3000;

interface Places {
  repo: string;
  data: string | undefined;
  config: string | undefined;
  envFile: string | undefined;
}

/** The host without its HTTP: every service, wired together once. */
export class Runtime {
  readonly starter: RunStarter;
  readonly control: RunControl;
  readonly reader: RunReader;
  readonly feed: RunFeed;
  readonly workflows: WorkflowReader;
  readonly drafts: Drafts;
  readonly git: SmartHttp;
  private readonly harness: UnixLocalHarness;
  private readonly javascript = new JavaScriptExecutor();
  private readonly executors: Executors;
  private readonly trees: Trees;
  private readonly scheduler: Scheduler;
  private stopping = false;

  private constructor(
    readonly settings: Settings,
    readonly dataDirectory: string,
    readonly sandbox: Sandbox,
    readonly log: Logger,
    private readonly repository: Repository,
    private readonly store: Store,
    readonly gateways: Gateways,
  ) {
    this.harness = new UnixLocalHarness({
      sandbox,
      bundle: WORKER_BUNDLE,
      heartbeatMs: WORKER_HEARTBEAT_MS,
      reuse: settings.workerReuse,
    });
    const workspaces = new Workspaces(join(dataDirectory, 'workspaces'), (sha, directory) =>
      copyCommit(repository.gitDir, sha, directory),
    );
    cleanWorkspaces(workspaces, store, log);
    const table = executorTable({
      settings,
      sandbox,
      workspaces,
      gateways,
      harness: this.harness,
      javascript: this.javascript,
      artifacts: store.artifacts,
    });
    this.executors = new Executors(table, settings.maxConcurrentNodes, gateways.moderation, log);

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
    this.starter = new RunStarter({
      repository,
      catalog,
      store,
      trees,
      admission,
      isolation: sandbox.isolation,
    });
    this.control = new RunControl(store, trees, this.feed);
    this.reader = new RunReader(store, catalog);
    this.workflows = new WorkflowReader(repository, catalog);
    this.drafts = new Drafts(repository);
    this.git = new SmartHttp(repository, join(dataDirectory, 'hooks'), pushGate(catalog));

    store.on('stalled', (error) => log.error(error.message));
    store.on('committed', (change) => {
      this.scheduler.committed(change);
      this.feed.publish(change);
    });
  }

  /** Opens everything and recovers unfinished runs. They go on at `start`. */
  static async open(settings: Settings, places: Places): Promise<Runtime> {
    // A log that cannot be written, as on a full disk, must not take the server down with it.
    const log = pino(
      { base: null, timestamp: stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
      destination({ fd: 2, sync: true, maxLength: 1_000_000 }).on('error', () => undefined),
    );
    const repository = await Repository.open(places.repo, settings.branch);
    const data = resolve(places.data ?? join(repository.gitDir, 'pinrun'));
    const gateways = new Gateways(
      settings,
      { path: places.config ?? join(data, 'config.yaml'), mustExist: places.config !== undefined },
      log,
    );
    const store = await Store.open(data);
    const sandbox = await openSandbox(settings, [
      places.repo,
      repository.gitDir,
      data,
      places.config ?? data,
      places.envFile ?? data,
    ]);
    const runtime = new Runtime(settings, data, sandbox, log, repository, store, gateways);
    await Promise.all([runtime.harness.warm(), runtime.scheduler.recover()]);
    return runtime;
  }

  /** Why no work can be taken now, if that is so. */
  get unavailable(): PinrunError | undefined {
    return this.stopping
      ? new PinrunError('RUNTIME_UNAVAILABLE', 'The server is shutting down; try again when it is back.')
      : this.store.stalled;
  }

  start(): void {
    this.scheduler.start();
  }

  /** Starts nothing more, gives blocks in flight a moment to end, and leaves the rest to the next start. */
  async stop(): Promise<void> {
    this.stopping = true;
    this.scheduler.stop();
    await Promise.race([this.executors.drain(), delay(STOP_GRACE_MS, undefined, { ref: false })]);
    this.trees.haltAll();
    await this.store.stopWriting();
    this.feed.close();
  }

  async close(): Promise<void> {
    this.harness.close();
    this.repository.close();
    await Promise.all([this.javascript.close(), this.gateways.mcp.close(), this.store.close()]);
  }
}
