import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import {
  type MinimalJob,
  PostgresConnection,
  type PostgresConnectionOptions,
  PostgresQueueBackend,
  type QueueBaseOptions,
} from 'bullmq';
import type { Pool } from 'pg';
import { LANE_SCHEMA } from './lane-schema.js';

/** The key of an advisory lock, next to the store's keys. */
const LANE_SCHEMA_LOCK = 7_401_003;
const POLL_MS = 100;

/** BullMQ's answer to a claim: the job, its id, and two delays that Pinrun does not use. */
type NextJob = [job: { id: string } | null, id: string, 0, 0];
type Finished = ReturnType<PostgresQueueBackend['moveToCompleted']>;

/** Adds what `FairBackend` needs to BullMQ's schema, unless it is there. */
export async function createLaneSchema(pool: Pool): Promise<void> {
  await pool.query(`DO $create$ BEGIN
    PERFORM pg_advisory_xact_lock(${LANE_SCHEMA_LOCK});
    IF NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'lane_release') THEN
      ${LANE_SCHEMA}
    END IF;
  END $create$`);
}

/**
 * The backend of `BullRunQueue`'s worker. BullMQ's open-source edition has no groups of jobs, so this replaces its
 * choice of the next job with that of `lane_claim` in lane-schema.ts. Locks and stall checks remain BullMQ's.
 *
 * Each claim is one statement, so a server that freezes cannot keep the lock under which the choice is made.
 */
export class FairBackend extends PostgresQueueBackend {
  private readonly serverId = randomUUID();
  /** Whether the last claim took no job although the cluster had a free slot, as when that is kept for production. */
  private hasDeclined = false;

  constructor(
    queueName: string,
    options: QueueBaseOptions<PostgresConnectionOptions>,
    private readonly limits: { lockMs: number; serverSlots: number },
  ) {
    super(new PostgresConnection(options.connection), queueName, options);
  }

  override moveToActive(token: string): Promise<NextJob> {
    return this.claim(token);
  }

  /** Completes and removes a job. The next one is claimed in the same transaction, which saves a sync to disk. */
  override async moveToCompleted<Data, Result, Name extends string>(
    job: MinimalJob<Data, Result, Name>,
    returnValue: Result,
    _remove: unknown,
    token: string,
    fetchNext: boolean,
  ): Finished {
    if (!fetchNext) return super.moveToCompleted(job, returnValue, true, token, false);
    return { result: await this.claim(token, job.id), finishedOn: Date.now() };
  }

  /** A job fails only if completing it did. BullMQ would then claim the next job by its own order. */
  override moveToFailed<Data, Result, Name extends string>(
    job: MinimalJob<Data, Result, Name>,
    reason: string,
    _remove: unknown,
    token: string,
  ): Finished {
    return super.moveToFailed(job, reason, true, token, false);
  }

  /** BullMQ does not wait while there is a job and a free slot, so it would repeat a declined claim in a tight loop. */
  override waitForJob(blockTimeout: number): ReturnType<PostgresQueueBackend['waitForJob']> {
    return this.hasDeclined ? delay(POLL_MS, null) : super.waitForJob(blockTimeout);
  }

  private async claim(token: string, completedId?: string): Promise<NextJob> {
    const { lockMs, serverSlots } = this.limits;
    const { rows } = await this.connection.pool.query<{ job_id: string | null; is_declined: boolean }>(
      'SELECT * FROM lane_claim($1, $2, $3, $4, $5, $6, $7)',
      [this.queueName, token, Date.now(), lockMs, this.serverId, serverSlots, completedId],
    );
    this.hasDeclined = rows[0]?.is_declined ?? false;
    const id = rows[0]?.job_id;
    return id ? [{ id }, id, 0, 0] : [null, '', 0, 0];
  }
}
