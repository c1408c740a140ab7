import { type WorkerListener, type WorkerOptions, WorkerProcess } from './worker-process.js';

const IDLE_MS = 10_000;
const MOST_IDLE = 16;
/** An attempt mostly waits for its model, and a process for each would take gigabytes. */
const ATTEMPTS_PER_WORKER = 64;

interface Use {
  affinity: string;
  attempts: number;
  expiry: NodeJS.Timeout | undefined;
}

/** Keeps one unused worker ready. From its first attempt on, a worker belongs to one affinity. */
export class WorkerPool {
  private spare: WorkerProcess | undefined;
  private readonly used = new Map<WorkerProcess, Use>();

  constructor(
    private readonly options: WorkerOptions & { reuse: boolean },
    private readonly listener: WorkerListener,
  ) {}

  warm(): Promise<void> {
    return (this.spare ??= this.start()).started;
  }

  /** The caller may use the worker until it calls `release`. Only attempts of one affinity ever meet in one. */
  acquire(affinity: string): { worker: WorkerProcess; release: () => void } {
    const fitting = this.options.reuse
      ? [...this.used].find(([, use]) => use.affinity === affinity && use.attempts < ATTEMPTS_PER_WORKER)
      : undefined;
    const [worker, use] = fitting ?? [this.takeUnused(), { affinity, attempts: 0, expiry: undefined }];
    this.used.set(worker, use);
    use.attempts++;
    return { worker, release: () => --use.attempts === 0 && this.rest(worker, use) };
  }

  close(): void {
    for (const worker of [this.spare, ...this.used.keys()]) worker?.kill('was stopped with the server');
  }

  private rest(worker: WorkerProcess, use: Use): void {
    if (!this.options.reuse || !worker.alive) return worker.kill('was used up');
    use.expiry =
      use.expiry?.refresh() ?? setTimeout(() => use.attempts === 0 && worker.kill('was idle'), IDLE_MS);
    const idle = [...this.used].filter(([, { attempts }]) => attempts === 0);
    if (idle.length > MOST_IDLE) idle[0]?.[0].kill('was idle');
  }

  private takeUnused(): WorkerProcess {
    const worker = this.spare ?? this.start();
    this.spare = this.start();
    return worker;
  }

  private start(): WorkerProcess {
    return new WorkerProcess(this.options, {
      message: (worker, message) => this.listener.message(worker, message),
      // A lost spare is replaced only when one is next needed, so a worker that cannot start does not spin.
      lost: (worker, reason) => {
        if (this.spare === worker) this.spare = undefined;
        clearTimeout(this.used.get(worker)?.expiry);
        this.used.delete(worker);
        this.listener.lost(worker, reason);
      },
    });
  }
}
