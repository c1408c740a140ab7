import { PinrunError, messageOf } from '#contracts';
import { type Database, type Transaction, isPassingFault } from './database.js';

const RETRY_MS = 200;

interface Job {
  /** Runs inside the transaction, and again if that has to be repeated. */
  write(transaction: Transaction): Promise<void>;
  /** A patient job waits out a full disk or a restart of the database. Any other is refused, so that its caller can be told. */
  patient: boolean;
  resolve(): void;
  reject(error: unknown): void;
}

interface Observer {
  stalled(error: PinrunError): void;
  synced(seconds: number): void;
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
    private readonly database: Database,
    private readonly observer: Observer,
  ) {}

  /** Gives what `write` gave, once that is on disk. */
  submit<Result>(write: (transaction: Transaction) => Promise<Result>, patient: boolean): Promise<Result> {
    return new Promise((resolve, reject) => {
      const refusal = this.closing
        ? unavailable('The server is shutting down; try again when it is back.')
        : patient
          ? undefined
          : this.stalled;
      if (refusal) return reject(refusal);
      let result: Result;
      this.jobs.push({
        write: async (transaction) => void (result = await write(transaction)),
        patient,
        resolve: () => resolve(result),
        reject,
      });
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
    const startedAt = performance.now();
    try {
      await this.database.transact(async (transaction) => {
        for (const job of group) await job.write(transaction);
      });
    } catch (error) {
      if (isPassingFault(error)) return this.holdBack(group, error);
      if (group.length === 1) group[0]?.reject(error);
      // One bad write must not take the others with it.
      else
        for (const [index, job] of group.entries())
          if ((await this.commit([job])).length > 0) return group.slice(index);
      return [];
    }
    this.observer.synced((performance.now() - startedAt) / 1000);
    for (const job of group) job.resolve();
    return [];
  }

  private holdBack(group: Job[], cause: unknown): Job[] {
    const remedy = this.database.bus
      ? 'work goes on by itself when PostgreSQL takes writes again'
      : 'free some disk space, and work goes on by itself';
    const error = unavailable(`The store cannot write (${messageOf(cause)}); ${remedy}.`, cause);
    if (!this.stalled) this.observer.stalled(error);
    this.stalled = error;
    const waits = (job: Job): boolean => job.patient && !this.closing;
    for (const job of group) if (!waits(job)) job.reject(error);
    return group.filter(waits);
  }
}
