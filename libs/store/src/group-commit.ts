import type { QueryRunner } from 'typeorm';
import { PinrunError, messageOf } from '#contracts';
import { isPassingFault } from './sqlite.js';

const RETRY_MS = 200;

interface Job {
  /** Runs inside the transaction, and again if that has to be repeated. */
  write(runner: QueryRunner): Promise<void>;
  /** A patient job waits out a full disk. Any other is refused, so that its caller can be told. */
  patient: boolean;
  resolve(): void;
  reject(error: unknown): void;
}

function unavailable(reason: string, cause?: unknown): PinrunError {
  return new PinrunError('RUNTIME_UNAVAILABLE', reason, { cause });
}

/** The one writer. All that gathers while the event loop turns once shares a transaction, and so one sync. */
export class GroupCommit {
  /** Why writes are held up, while they are. */
  stalled: PinrunError | undefined;
  private jobs: Job[] = [];
  private working: Promise<void> | undefined;
  private closing = false;

  constructor(
    private readonly runner: QueryRunner,
    private readonly onStall: (error: PinrunError) => void,
  ) {}

  submit(write: Job['write'], patient: boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      const refusal = this.closing
        ? unavailable('The server is shutting down; try again when it is back.')
        : patient
          ? undefined
          : this.stalled;
      if (refusal) return reject(refusal);
      this.jobs.push({ write, patient, resolve, reject });
      this.working ??= this.work();
    });
  }

  async close(): Promise<void> {
    this.closing = true;
    await this.working;
  }

  private async work(): Promise<void> {
    while (this.jobs.length > 0) {
      await new Promise((resolve) => (this.stalled ? setTimeout(resolve, RETRY_MS) : setImmediate(resolve)));
      const waiting = await this.commit(this.jobs.splice(0));
      this.jobs = [...waiting, ...this.jobs];
      if (waiting.length === 0) this.stalled = undefined;
    }
    this.working = undefined;
  }

  /** Gives back the jobs that must be tried again. */
  private async commit(group: Job[]): Promise<Job[]> {
    try {
      await this.transact(group);
      for (const job of group) job.resolve();
      return [];
    } catch (error) {
      if (isPassingFault(error)) return this.holdBack(group, error);
      const [only] = group;
      if (only && group.length === 1) {
        only.reject(error);
        return [];
      }
      // One bad write must not take the others with it.
      for (const [index, job] of group.entries())
        if ((await this.commit([job])).length > 0) return group.slice(index);
      return [];
    }
  }

  private holdBack(group: Job[], cause: unknown): Job[] {
    const error = unavailable(
      `The store cannot write (${messageOf(cause)}); free some disk space, and work goes on by itself.`,
      cause,
    );
    if (!this.stalled) this.onStall(error);
    this.stalled = error;
    const waits = (job: Job): boolean => job.patient && !this.closing;
    for (const job of group) if (!waits(job)) job.reject(error);
    return group.filter(waits);
  }

  // Plain statements, as TypeORM's own count of open transactions goes wrong once SQLite rolls one back by itself.
  private async transact(group: Job[]): Promise<void> {
    await this.runner.query('BEGIN IMMEDIATE');
    try {
      for (const job of group) await job.write(this.runner);
      await this.runner.query('COMMIT');
    } catch (error) {
      await this.runner.query('ROLLBACK').catch(() => undefined);
      throw error;
    }
  }
}
