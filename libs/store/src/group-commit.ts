import { PinrunError, messageOf } from '#contracts';
import { type Database, type Transaction, isTransientError } from './database.js';

const RETRY_MS = 200;

/** What happens to a write while the database cannot take writes, as when the disk is full or PostgreSQL restarts. */
type StallPolicy = 'retry' | 'reject';

interface Job {
  /** Runs inside the transaction, and runs again if the transaction is retried. */
  write(transaction: Transaction): Promise<void>;
  whenStalled: StallPolicy;
  resolve(): void;
  reject(error: unknown): void;
}

interface Observer {
  /** Called once at the start of each stall. */
  onStall(error: PinrunError): void;
  /** Called after each commit, with the time that the transaction took. */
  onCommit(seconds: number): void;
}

function unavailableError(reason: string, cause?: unknown): PinrunError {
  return new PinrunError('RUNTIME_UNAVAILABLE', reason, { cause });
}

/**
 * The store's only writer: `Store` and its helpers submit every write here. The writes that gather during one turn of
 * the event loop, or during the previous commit, share one transaction, and so one sync to disk.
 */
export class GroupCommit {
  /** Set while writes are waiting to be retried after a transient error. */
  stallError: PinrunError | undefined;
  private jobs: Job[] = [];
  /** The running `drain` loop, if there is one. */
  private draining: Promise<void> | undefined;
  private closing = false;

  constructor(
    private readonly database: Database,
    private readonly observer: Observer,
  ) {}

  /**
   * Resolves to the result of `write`, once its transaction is on disk. If the database cannot take writes, this
   * rejects, so that the caller can report the error. `write` runs again if another write in its group fails.
   */
  submit<Result>(write: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    return this.enqueue(write, 'reject');
  }

  /** Like `submit`, but retries until the database takes writes again, or until `close` is called. */
  submitWithRetry<Result>(write: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    return this.enqueue(write, 'retry');
  }

  /** Rejects new writes, and resolves when every write that was already submitted is committed or has failed. */
  async close(): Promise<void> {
    this.closing = true;
    await this.draining;
  }

  private enqueue<Result>(
    write: (transaction: Transaction) => Promise<Result>,
    whenStalled: StallPolicy,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.closing)
        return reject(unavailableError('The server is shutting down; try again when it is back.'));
      if (this.stallError && whenStalled === 'reject') return reject(this.stallError);
      let result: Result;
      this.jobs.push({
        write: async (transaction) => {
          result = await write(transaction);
        },
        whenStalled,
        resolve: () => resolve(result),
        reject,
      });
      this.draining ??= this.drain();
    });
  }

  private async drain(): Promise<void> {
    while (this.jobs.length > 0) {
      await new Promise((resolve) =>
        this.stallError ? setTimeout(resolve, RETRY_MS) : setImmediate(resolve),
      );
      const toRetry = await this.commit(this.jobs.splice(0));
      this.jobs = [...toRetry, ...this.jobs];
      if (toRetry.length === 0) this.stallError = undefined;
    }
    this.draining = undefined;
  }

  /** Runs a group of jobs in one transaction. Returns the jobs that must be retried. */
  private async commit(group: Job[]): Promise<Job[]> {
    const startedAt = performance.now();
    try {
      await this.database.transact(async (transaction) => {
        for (const job of group) await job.write(transaction);
      });
    } catch (error) {
      if (isTransientError(error)) return this.stall(group, error);
      if (group.length === 1) {
        group[0]?.reject(error);
        return [];
      }
      // One bad write must not fail the others, so each job gets a transaction of its own.
      for (const [index, job] of group.entries()) {
        const toRetry = await this.commit([job]);
        if (toRetry.length > 0) return group.slice(index);
      }
      return [];
    }
    this.observer.onCommit((performance.now() - startedAt) / 1000);
    for (const job of group) job.resolve();
    return [];
  }

  /** Records a transient error, and rejects the jobs that do not wait it out. Returns the jobs to retry. */
  private stall(group: Job[], cause: unknown): Job[] {
    const isPostgres = this.database.bus !== undefined;
    const hint = isPostgres
      ? 'work goes on by itself when PostgreSQL takes writes again'
      : 'free some disk space, and work goes on by itself';
    const error = unavailableError(`The store cannot write (${messageOf(cause)}); ${hint}.`, cause);
    if (!this.stallError) this.observer.onStall(error);
    this.stallError = error;
    const shouldRetry = (job: Job): boolean => job.whenStalled === 'retry' && !this.closing;
    for (const job of group) if (!shouldRetry(job)) job.reject(error);
    return group.filter(shouldRetry);
  }
}
