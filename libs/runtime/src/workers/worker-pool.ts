import { type WorkerListener, type WorkerOptions, WorkerProcess } from './worker-process.js';

const IDLE_MS = 10_000;
const MOST_IDLE = 16;

/** Whose work a worker is wanted for. */
export interface Tenant {
  treeId: string;
  /** Only trees with the same affinity may follow each other in one process. */
  affinity: string;
}

interface Lease {
  worker: WorkerProcess;
  users: number;
}

/** Keeps one unused worker ready, and lends workers to one run tree at a time. */
export class WorkerPool {
  private spare: WorkerProcess | undefined;
  private readonly leases = new Map<string, Lease>();
  private readonly idle = new Map<WorkerProcess, { affinity: string; expiry: NodeJS.Timeout }>();
  private readonly all = new Set<WorkerProcess>();

  constructor(
    private readonly options: WorkerOptions & { reuse: boolean },
    private readonly listener: WorkerListener,
  ) {}

  warm(): Promise<void> {
    return (this.spare ??= this.start()).started;
  }

  /** The worker is the caller's until it calls `release`. */
  acquire(tenant: Tenant): { worker: WorkerProcess; release: () => void } {
    if (!this.options.reuse) {
      const worker = this.takeUnused();
      return { worker, release: () => worker.kill('was used up') };
    }
    const held = this.leases.get(tenant.treeId);
    const lease = held?.worker.alive
      ? held
      : { worker: this.takeIdle(tenant.affinity) ?? this.takeUnused(), users: 0 };
    this.leases.set(tenant.treeId, lease);
    lease.users++;
    return { worker: lease.worker, release: () => --lease.users === 0 && this.endLease(tenant, lease) };
  }

  close(): void {
    for (const worker of this.all) worker.kill('was stopped with the server');
  }

  private endLease({ treeId, affinity }: Tenant, lease: Lease): void {
    const { worker } = lease;
    if (this.leases.get(treeId) === lease) this.leases.delete(treeId);
    if (!worker.alive) return;
    this.idle.set(worker, { affinity, expiry: setTimeout(() => worker.kill('was idle'), IDLE_MS) });
    const [longestIdle] = this.idle.keys();
    if (this.idle.size > MOST_IDLE) longestIdle?.kill('was idle');
  }

  private takeIdle(affinity: string): WorkerProcess | undefined {
    const worker = [...this.idle].findLast(([, idle]) => idle.affinity === affinity)?.[0];
    if (worker) this.leaveIdle(worker);
    return worker;
  }

  private leaveIdle(worker: WorkerProcess): void {
    clearTimeout(this.idle.get(worker)?.expiry);
    this.idle.delete(worker);
  }

  private takeUnused(): WorkerProcess {
    const worker = this.spare ?? this.start();
    this.spare = this.start();
    return worker;
  }

  private start(): WorkerProcess {
    const started = new WorkerProcess(this.options, {
      message: (worker, message) => this.listener.message(worker, message),
      // A lost spare is replaced only when one is next needed, so a worker that cannot start does not spin.
      lost: (worker, reason) => {
        if (this.spare === worker) this.spare = undefined;
        this.all.delete(worker);
        this.leaveIdle(worker);
        this.listener.lost(worker, reason);
      },
    });
    this.all.add(started);
    return started;
  }
}
