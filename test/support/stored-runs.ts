import { randomUUID } from 'node:crypto';
import { type Input, Machine } from '#engine';
import type { Plan } from '#language';
import type { Store } from '#store';
import { compileText } from './memory-files.js';

/** Makes a tree in a store without a server, by passing inputs to its machine and storing what follows from them. */
export class StoredRun {
  readonly id = randomUUID();
  private readonly machine: Machine;

  private constructor(
    private readonly store: Store,
    readonly plan: Plan,
    private readonly files: Record<string, string>,
    private readonly now: number,
    resumes: string | null,
  ) {
    const origin = {
      workflow_name: plan.name,
      branch: 'main',
      source: 'manual',
      commit_sha: 'c0ffee',
      inputs: {},
      parent_run_id: null,
      resumed_from: resumes,
      correlation_id: null,
      isolation: 'sandbox',
    } as const;
    this.machine = Machine.create(this.id, plan, origin, { now, jitter: 0 });
  }

  /** Stores a pending run of an hour ago. Its snapshot has the workflow `storedAs`, if that is given. */
  static async create(
    store: Store,
    yaml: string,
    options: { others?: Record<string, string>; storedAs?: string; resumes?: string } = {},
  ): Promise<StoredRun> {
    const { others = {}, storedAs = yaml, resumes = null } = options;
    const { plan, diagnostics } = await compileText(yaml, others);
    if (!plan) throw new Error(JSON.stringify(diagnostics));
    const files = { 'workflows/a.yaml': storedAs, ...others };
    const run = new StoredRun(store, plan, files, Date.now() - 3_600_000, resumes);
    const rootColumns = { idempotency_key: null, request_hash: null, kept_back: null };
    await store.createRoot(run.takeWrite(0, false), rootColumns, 1000);
    return run;
  }

  /** With `held`, the run is left as a crash in the middle of its work would leave it. */
  async send(input: Input, { held = false } = {}): Promise<this> {
    const clock = { now: this.now, jitter: 0 };
    this.machine.accept(input, clock);
    while (this.machine.advance(clock, Infinity));
    const { epoch } = await this.store.runs.requireSummary(this.id);
    await this.store.append(() => this.takeWrite(epoch, held));
    return this;
  }

  private takeWrite(epoch: number, held: boolean): ReturnType<Parameters<Store['append']>[0]> {
    const files = Object.entries(this.files).map(([path, text]) => ({
      path,
      blobId: `${this.id} ${path}`,
      content: Buffer.from(text),
      executable: false,
    }));
    const snapshot = { id: this.id, files };
    return { rootId: this.id, epoch, held, changes: this.machine.takeChanges(), snapshot };
  }
}
