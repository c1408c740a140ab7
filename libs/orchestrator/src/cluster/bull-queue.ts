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
import { openSchemaPool } from '#store';
import type { RunQueue, TreeStage } from '../runs/run-queue.js';

const QUEUE_NAME = 'runs';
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
  /**
   * Called after a tree's job has completed, to find out whether to queue the tree again. While the job existed, BullMQ
   * ignored every `enqueue` of that tree as a duplicate.
   */
  needsSlot(rootId: string): Promise<boolean>;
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

/**
 * The queue that the servers of a cluster share: BullMQ on PostgreSQL. A job's id is its tree's root id, so a tree has
 * at most one job, and at most one server holds that job.
 */
export class BullRunQueue implements RunQueue {
  readonly isShared = true;
  readonly hasRoomHere = false;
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
    return queue;
  }

  /** Adds a job in the background, in one batch with others. If that fails, the scheduler's next sweep finds the tree. */
  enqueue(rootId: string, stage: TreeStage): void {
    // BullMQ delivers the jobs with priority 0 first.
    const priority = stage === 'started' ? 0 : 1;
    const isSendScheduled = this.unsentJobs.length > 0;
    this.unsentJobs.push({ name: 'tree', data: null, opts: { jobId: rootId, priority } });
    if (isSendScheduled) return;
    this.lastSend = this.lastSend
      .then(() => this.jobs.addBulk(this.unsentJobs.splice(0)))
      .catch(this.logError);
  }

  start(deliver: (rootId: string) => Promise<void>): void {
    const worker = new Worker(
      QUEUE_NAME,
      ({ id = '' }) => deliver(id),
      {
        connection: this.pools.worker,
        concurrency: this.options.limits.server,
        lockDuration: JOB_LOCK_MS,
        stalledInterval: STALL_CHECK_MS,
        // By default BullMQ fails a job that stalls twice, and after a lost connection waits for 15 s.
        maxStalledCount: 2 ** 31 - 1,
        runRetryDelay: 500,
        drainDelay: 1,
      },
      createPostgresBackend,
    );
    worker.on('error', this.logError);
    worker.on('completed', ({ id = '' }) => {
      this.options.needsSlot(id).then((isNeeded) => {
        if (isNeeded) this.enqueue(id, 'started');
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

  /** Logs at most one error in each interval, because an outage causes many errors a second. */
  private readonly logError = (error: unknown): void => {
    if (Date.now() - this.lastErrorLoggedAt < ERROR_LOG_INTERVAL_MS) return;
    this.lastErrorLoggedAt = Date.now();
    this.options.log.warn(`The queue reports: ${messageOf(error)}`);
  };
}
