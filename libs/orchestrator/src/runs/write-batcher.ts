import type { Snapshot } from '#contracts';
import type { Machine, UnsavedValue } from '#engine';
import type { Store } from '#store';
import { SupersededError } from './superseded-error.js';

interface WriteBatcherOptions {
  store: Pick<Store, 'append'>;
  rootId: string;
  machine: Machine;
  snapshot: Snapshot;
  /** The tree's epoch when it was read from the store. */
  epoch: number;
  /** Whether this server holds the tree's slot. Each write records that, so others know whether to leave it alone. */
  hasSlot: () => boolean;
  /** `values` are those that the write has put on disk. */
  onWritten: (values: UnsavedValue[]) => void;
  onError: (error: unknown) => void;
}

/**
 * Writes the changes of one tree's machine to the store, for its `TreeDriver`, in as few writes as it can. A write
 * collects the changes only when its transaction begins, so all that happens until then joins it. A caller may also
 * allow a short delay.
 */
export class WriteBatcher {
  private nextEpoch: number;
  private delayed: { at: number; timer: NodeJS.Timeout } | undefined;
  private readonly onSubmitted: (() => void)[] = [];
  private lastWrite = Promise.resolve();
  private writesInFlight = 0;
  /** The last write has not collected its changes yet, so new changes need no write of their own. */
  private isCollecting = false;
  private isClosed = false;

  constructor(private readonly options: WriteBatcherOptions) {
    this.nextEpoch = options.epoch;
  }

  /** The epoch that the tree has in the store after this batcher's writes. Every write raises it by one. */
  get epoch(): number {
    return this.nextEpoch;
  }

  /** True if no write is delayed or in flight. */
  get isIdle(): boolean {
    return this.writesInFlight === 0 && !this.delayed;
  }

  /** Submits the changes no later than `ms` from now. */
  writeWithin(ms: number): void {
    const at = performance.now() + ms;
    if (this.delayed && this.delayed.at <= at) return;
    clearTimeout(this.delayed?.timer);
    this.delayed = { at, timer: setTimeout(() => void this.write(), ms) };
  }

  /** Submits the changes now. Resolves when their write has ended, also if it failed: `onError` reports that. */
  write(): Promise<void> {
    clearTimeout(this.delayed?.timer);
    this.delayed = undefined;
    if (!this.isClosed && !this.isCollecting && this.options.machine.hasChanges)
      this.lastWrite = this.submit();
    for (const resolve of this.onSubmitted.splice(0)) resolve();
    return this.lastWrite;
  }

  /** Resolves when no write is delayed any more. Unlike `write`, it does not hasten one. */
  whenSubmitted(): Promise<void> {
    return this.delayed ? new Promise((resolve) => this.onSubmitted.push(resolve)) : Promise.resolve();
  }

  /** Submits no more writes. One that is already submitted is still made. */
  close(): void {
    this.isClosed = true;
  }

  private submit(): Promise<void> {
    const { store, rootId, machine, snapshot, hasSlot, onWritten, onError } = this.options;
    const hadSlot = hasSlot();
    this.isCollecting = true;
    this.writesInFlight++;
    let values: UnsavedValue[] = [];
    const written = store.append(() => {
      this.isCollecting = false;
      // A stopped driver has given up its slot, but the next owner must know that the tree's work was cut off.
      const held = (this.isClosed ? hadSlot : hasSlot()) && machine.hasWork;
      values = machine.takeUnsavedValues();
      return { rootId, epoch: this.nextEpoch++, held, changes: machine.takeChanges(), snapshot };
    });
    return written.then((isAccepted) => {
      this.writesInFlight--;
      if (isAccepted) onWritten(values);
      else onError(new SupersededError());
    }, onError);
  }
}
