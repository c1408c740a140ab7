import { setTimeout as delay } from 'node:timers/promises';
import {
  DEFAULT_SCHEMA,
  type PostgresConnectionOptions,
  type PostgresQueueBackend,
  Queue,
  Worker,
  createPostgresBackend,
  runMigrations,
} from 'bullmq';
import type { Pool } from 'pg';
import type { Logger } from 'pino';
import { messageOf } from '#contracts';
import { type RunSummary, openSchemaPool } from '#store';
import type { QueuedRoot, RunQueue, TreeStage } from '../runs/run-queue.js';
import { FairBackend, createLaneSchema } from './fair-backend.js';
import { SIMULATION_PREFIX } from './lane-schema.js';

const QUEUE_NAME = 'runs';
/** The name of every job in a store of format 1. */
const NAME_WITHOUT_LANE = 'tree';
/** If a server does not renew its lock on a tree for this long, the next stall check queues the tree again. */
const JOB_LOCK_MS = 8000;
const STALL_CHECK_MS = 1000;
const CLOSE_GRACE_MS = 2000;
const ERROR_LOG_INTERVAL_MS = 5000;
const QUEUE_POOL_SIZE = 2;
/** One of the worker's connections only listens for new jobs. */
const WORKER_POOL_SIZE = 5;

interface BullQueueOptions {
  url: string;
  /** How many trees may hold a slot at once, in the whole cluster and on this server. */
  limits: { cluster: number; server: number };
  findRoot(id: string): Promise<(QueuedRoot & Pick<RunSummary, 'status' | 'wake_at'>) | undefined>;
  log: Logger;
}

type JobQueue = Queue<
  null,
  void,
  string,
  null,
  void,
  string,
  PostgresQueueBackend,
  PostgresConnectionOptions
>;

function laneOf({ workflow_id, source }: QueuedRoot): string {
  return (source === 'simulation' ? SIMULATION_PREFIX : 'production:') + workflow_id;
}

/**
 * The queue that the servers of a cluster share: BullMQ on PostgreSQL. A job's id is its tree's root id, so a tree has
 * at most one job, and at most one server holds that job. A job's name is its lane, by which `FairBackend` chooses.
 */
export class BullRunQueue implements RunQueue {
  readonly isShared = true;
  private worker: Pick<Worker, 'pause' | 'close'> | undefined;
  private lastSend: Promise<unknown> = Promise.resolve();
  private unsentJobs: Parameters<JobQueue['addBulk']>[0] = [];
  private lastErrorLoggedAt = 0;

  private constructor(
    private readonly jobs: JobQueue,
    private readonly pools: { queue: Pool; worker: Pool },
    private readonly options: BullQueueOptions,
  ) {
    jobs.on('error', this.logError);
  }

  static async open(options: BullQueueOptions): Promise<BullRunQueue> {
    // BullMQ's own pools name their schema in a start-up parameter, which PgBouncer refuses.
    const pools = {
      queue: await openSchemaPool(options.url, DEFAULT_SCHEMA, QUEUE_POOL_SIZE),
      worker: await openSchemaPool(options.url, DEFAULT_SCHEMA, WORKER_POOL_SIZE),
    };
    const client = await pools.queue.connect();
    await runMigrations(client).finally(() => client.release());
    await createLaneSchema(pools.queue);
    const queue = new BullRunQueue(
      new Queue(
        QUEUE_NAME,
        { connection: pools.queue, defaultJobOptions: { removeOnComplete: true, removeOnFail: true } },
        createPostgresBackend,
      ),
      pools,
      options,
    );
    await queue.jobs.setGlobalConcurrency(options.limits.cluster);
    await queue.sortIntoLanes();
    return queue;
  }

  hasRoomHere(): boolean {
    return false;
  }

  /** Adds a job in the background, in one batch with others. If that fails, the scheduler's next sweep finds the tree. */
  enqueue(root: QueuedRoot, stage: TreeStage): void {
    // A lane is sorted by priority, and then by timestamp. So a new run keeps its place even if its job is added late.
    const order =
      stage === 'started' ? { priority: 0 } : { priority: 1, timestamp: new Date(root.created_at).getTime() };
    const isSendScheduled = this.unsentJobs.length > 0;
    this.unsentJobs.push({ name: laneOf(root), data: null, opts: { jobId: root.id, ...order } });
    if (isSendScheduled) return;
    this.lastSend = this.lastSend
      .then(() => this.jobs.addBulk(this.unsentJobs.splice(0)))
      .catch(this.logError);
  }

  start(deliver: (rootId: string) => Promise<void>): void {
    const serverSlots = this.options.limits.server;
    const worker = new Worker(
      QUEUE_NAME,
      ({ id = '' }) => deliver(id),
      {
        connection: this.pools.worker,
        concurrency: serverSlots,
        lockDuration: JOB_LOCK_MS,
        stalledInterval: STALL_CHECK_MS,
        // By default BullMQ fails a job that stalls twice, and after a lost connection waits for 15 s.
        maxStalledCount: 2 ** 31 - 1,
        runRetryDelay: 500,
        drainDelay: 1,
      },
      (name, options) =>
        new FairBackend(
          name,
          { ...options, connection: this.pools.worker },
          { lockMs: JOB_LOCK_MS, serverSlots },
        ),
    );
    worker.on('error', this.logError);
    // While a tree's job existed, BullMQ ignored every `enqueue` of that tree as a duplicate.
    worker.on('completed', ({ id = '' }) => {
      this.options.findRoot(id).then((root) => {
        if (root?.status === 'running' && root.wake_at === null) this.enqueue(root, 'started');
      }, this.logError);
    });
    this.worker = worker;
  }

  stop(): void {
    this.worker?.pause(true).catch(this.logError);
  }

  async close(): Promise<void> {
    const closeWorker = async (): Promise<void> => {
      await this.worker?.close();
      await this.pools.worker.end();
    };
    // Closing the worker waits for its jobs to be handed back, which cannot happen while PostgreSQL is down.
    await Promise.race([closeWorker(), delay(CLOSE_GRACE_MS, undefined, { ref: false })]);
    await this.lastSend;
    await this.jobs.close();
    await this.pools.queue.end();
  }

  /** Gives their lanes to the jobs that an older release has left in the queue. */
  private async sortIntoLanes(): Promise<void> {
    const { rows } = await this.pools.queue.query<{ id: string }>(
      'SELECT id FROM job WHERE queue = $1 AND name = $2',
      [QUEUE_NAME, NAME_WITHOUT_LANE],
    );
    const roots: QueuedRoot[] = [];
    for (const { id } of rows) {
      const root = await this.options.findRoot(id);
      if (root) roots.push(root);
    }
    await this.pools.queue.query(
      `UPDATE job SET name = root.lane FROM unnest($2::text[], $3::text[]) AS root (id, lane)
        WHERE queue = $1 AND job.id = root.id`,
      [QUEUE_NAME, roots.map(({ id }) => id), roots.map(laneOf)],
    );
  }

  /** Logs at most one error in each interval, because an outage causes many errors a second. */
  private readonly logError = (error: unknown): void => {
    if (Date.now() - this.lastErrorLoggedAt < ERROR_LOG_INTERVAL_MS) return;
    this.lastErrorLoggedAt = Date.now();
    this.options.log.warn(`The queue reports: ${messageOf(error)}`);
  };
}
