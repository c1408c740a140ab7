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
import type { RunQueue } from '../runs/run-queue.js';

const QUEUE_NAME = 'runs';
/** A tree moves at the first check after its server has been silent for this long. */
const JOB_LOCK_MS = 8000;
const STALL_CHECK_MS = 1000;
const CLOSE_GRACE_MS = 2000;

interface BullQueueOptions {
  url: string;
  /** In the whole cluster, and on this server. */
  limits: { cluster: number; server: number };
  /** Asked when a tree's job has gone. Until then, queueing the tree again did nothing. */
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

/** BullMQ on PostgreSQL. A tree's id is its job's, so it has at most one, and at most one server has that. */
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
      queue: await openSchemaPool(options.url, DEFAULT_SCHEMA, 2),
      // One of these only listens.
      worker: await openSchemaPool(options.url, DEFAULT_SCHEMA, 5),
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

  /** If this fails, the scheduler's next sweep finds the tree. */
  enqueue(rootId: string, hasBegun: boolean): void {
    if (
      this.unsentJobs.push({
        name: 'tree',
        data: null,
        opts: { jobId: rootId, priority: hasBegun ? 0 : 1 },
      }) > 1
    )
      return;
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
    worker.on(
      'completed',
      ({ id = '' }) =>
        void this.options.needsSlot(id).then((wants) => wants && this.enqueue(id, true), this.logError),
    );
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
    // It waits for its jobs to be handed back, which cannot happen while PostgreSQL is down.
    await Promise.race([closeWorker(), delay(CLOSE_GRACE_MS, undefined, { ref: false })]);
    await this.lastSend;
    await this.jobs.close();
    await this.pools.queue.end();
  }

  /** An outage makes many errors a second. */
  private readonly logError = (error: unknown): void => {
    if (Date.now() - this.lastErrorLoggedAt < 5000) return;
    this.lastErrorLoggedAt = Date.now();
    this.options.log.warn(`The queue reports: ${messageOf(error)}`);
  };
}
