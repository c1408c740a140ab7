import { setImmediate as nextTurn } from 'node:timers/promises';
import { LedgerNeeded, type Machine, ValuesNeeded } from '#engine';
import type { Store } from '#store';
import type { ValueLoader } from '../values/value-loader.js';
import { readClock } from './clock.js';

/** How long the engine may run before the event loop gets a turn. */
const TIME_SLICE_MS = 8;
/** The engine waits for the store when it is this far ahead, as a value cannot leave memory before it is written. */
const MAX_UNSAVED_BYTES = 4 * 1024 * 1024;

interface EnginePumpOptions {
  machine: Machine;
  values: ValueLoader;
  ledger: Pick<Store['effects'], 'request'>;
  maxStoredBytes: number;
  /** Resolves when the machine's changes so far have been written. */
  write: () => Promise<void>;
  /** Called when a wait is over. It must call `advance` at once, while the values that were loaded are in memory. */
  onReady: () => void;
  onError: (error: unknown) => void;
}

/**
 * Has one tree's machine work through its agenda, for its `TreeDriver`. It stops to wait for the event loop's next
 * turn, for the store to catch up, or for what a decision needs: values, or an answer from the ledger of effects.
 */
export class EnginePump {
  /** True while the machine has more to decide, but waits for one of those. */
  isWaiting = false;

  constructor(private readonly options: EnginePumpOptions) {}

  /** Runs the machine until it has nothing left to decide, or has to wait. */
  advance(): void {
    if (this.isWaiting) return;
    const { machine, values, ledger, maxStoredBytes, write } = this.options;
    const sliceEnd = performance.now() + TIME_SLICE_MS;
    try {
      while (machine.advance(readClock(), maxStoredBytes)) {
        if (machine.tree.unsavedBytes > MAX_UNSAVED_BYTES) return this.waitFor(write().then(this.resume));
        if (performance.now() >= sliceEnd) return this.waitFor(nextTurn().then(this.resume));
      }
    } catch (error) {
      if (error instanceof ValuesNeeded) return this.waitFor(values.load(error, this.resume));
      if (!(error instanceof LedgerNeeded)) throw error;
      this.waitFor(ledger.request(error.request).then(error.answer).then(this.resume));
    }
  }

  private waitFor(resumed: Promise<void>): void {
    this.isWaiting = true;
    resumed.catch(this.options.onError);
  }

  private readonly resume = (): void => {
    this.isWaiting = false;
    this.options.onReady();
  };
}
