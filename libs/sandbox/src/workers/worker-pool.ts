import { type WorkerListener, type WorkerOptions, WorkerProcess } from './worker-process.js';

const IDLE_TIMEOUT_MS = 10_000;
const MAX_IDLE_WORKERS = 16;
/** Attempts share workers, because they mostly wait for a model, and a process for each would take gigabytes. */
const MAX_ATTEMPTS_PER_WORKER = 64;

interface WorkerUsage {
  affinity: string;
  /** The number of attempts that are running in the worker. */
  attempts: number;
  idleTimer: NodeJS.Timeout | undefined;
}

/**
 * Starts, shares and stops worker processes for `UnixLocalHarness`. It keeps one spare worker ready. A worker serves
 * only the affinity of its first attempt.
 */
export class WorkerPool {
  private spare: WorkerProcess | undefined;
  private readonly assigned = new Map<WorkerProcess, WorkerUsage>();

  constructor(
    private readonly options: WorkerOptions & { reuse: boolean },
    private readonly listener: WorkerListener,
  ) {}

  warmUp(): Promise<void> {
    this.spare ??= this.startWorker();
    return this.spare.started;
  }

  /**
   * Returns a worker, which the caller may use until it calls `release`. Only attempts with the same affinity share
   * one.
   */
  acquire(affinity: string): { worker: WorkerProcess; release: () => void } {
    const reusable = this.options.reuse
      ? [...this.assigned].find(
          ([, usage]) => usage.affinity === affinity && usage.attempts < MAX_ATTEMPTS_PER_WORKER,
        )
      : undefined;
    const [worker, usage] = reusable ?? [this.takeSpare(), { affinity, attempts: 0, idleTimer: undefined }];
    this.assigned.set(worker, usage);
    usage.attempts++;
    const release = (): void => {
      usage.attempts--;
      if (usage.attempts === 0) this.handleIdle(worker, usage);
    };
    return { worker, release };
  }

  close(): void {
    for (const worker of [this.spare, ...this.assigned.keys()]) worker?.kill('was stopped with the server');
  }

  private handleIdle(worker: WorkerProcess, usage: WorkerUsage): void {
    if (!this.options.reuse || !worker.alive) return worker.kill('was used up');
    const killIfIdle = (): void => {
      if (usage.attempts === 0) worker.kill('was idle');
    };
    usage.idleTimer = usage.idleTimer?.refresh() ?? setTimeout(killIfIdle, IDLE_TIMEOUT_MS);
    const idle = [...this.assigned].filter(([, { attempts }]) => attempts === 0).map(([each]) => each);
    if (idle.length > MAX_IDLE_WORKERS) idle[0]?.kill('was idle');
  }

  private takeSpare(): WorkerProcess {
    const worker = this.spare ?? this.startWorker();
    this.spare = this.startWorker();
    return worker;
  }

  private startWorker(): WorkerProcess {
    return new WorkerProcess(this.options, {
      onMessage: (worker, message) => this.listener.onMessage(worker, message),
      // A lost spare is replaced only when a worker is next needed, so a failure to start causes no restart loop.
      onLost: (worker, reason) => {
        if (this.spare === worker) this.spare = undefined;
        clearTimeout(this.assigned.get(worker)?.idleTimer);
        this.assigned.delete(worker);
        this.listener.onLost(worker, reason);
      },
    });
  }
}
