import { PinrunError, type Run, type Snapshot } from '#contracts';
import { type Input, type Machine, ValuesNeeded } from '#engine';
import type { Store } from '#store';
import { ValueLoader, type ValueSource } from '../values/value-loader.js';
import { type AttemptRunner, Attempts } from './attempts.js';
import { readClock, timerDelayUntil } from './clock.js';
import { EnginePump } from './engine-pump.js';
import { SupersededError } from './superseded-error.js';
import { WriteBatcher } from './write-batcher.js';

const HEARTBEAT_MS = 10_000;

/**
 *            has work             the queue delivers it
 *    idle ─────────────▶ queued ───────────────────────▶ running
 *     ▲ ◀─────────────                                      │
 *     │    work is gone                                     │
 *     └─────────────────────────────────────────────────────┘
 *               paused or finished, and all is on disk
 *
 * A new run is queued by the scheduler, so it goes from `idle` straight to `running`. Every state can end in
 * `stopped`, which is final.
 */
type DriverState =
  /** The tree has no slot, and the driver has not asked for one. */
  | { name: 'idle' }
  /** The tree has work to do, and waits for a slot. The engine takes inputs, but no attempt starts. */
  | { name: 'queued' }
  /** The tree holds a slot, so its attempts may start. */
  | { name: 'running'; release: () => void; released: Promise<void>; heartbeat: NodeJS.Timeout }
  /** The driver ignores all inputs. Pending `durable()` calls reject with this error. */
  | { name: 'stopped'; error: PinrunError };

export interface DriverDependencies {
  store: Pick<Store, 'append'> & { effects: Pick<Store['effects'], 'request'> };
  valueSource: ValueSource;
  runner: AttemptRunner;
  /** A tree that stores more than this fails. */
  maxStoredBytes: number;
  /** Queues the tree for a slot. Without this, a tree that has work but no slot counts as at rest. */
  requestSlot: ((driver: TreeDriver) => void) | undefined;
  /** Called when everything is on disk, and the driver has nothing more to do. See `isAtRest`. */
  onRest(driver: TreeDriver): void;
  /** Called when an error has stopped the driver. */
  onError(driver: TreeDriver, error: unknown): void;
}

/**
 * Connects one run tree's state machine to the clock, the executors and the store. Each input makes one `step`: the
 * machine decides, its commands go to `Attempts`, and its changes go to the `WriteBatcher`. `Trees` owns the drivers
 * of stored runs, and `dryRun` makes one of its own.
 */
export class TreeDriver {
  readonly rootId: string;
  readonly values: ValueLoader;
  private state: DriverState = { name: 'idle' };
  private readonly pump: EnginePump;
  private readonly attempts: Attempts;
  private readonly writes: WriteBatcher;
  /** Sends the machine a `tick` for its next timeout or retry. */
  private timer: { at: number; handle: NodeJS.Timeout } | undefined;

  constructor(
    root: Pick<Run, 'id' | 'commit_sha' | 'source'>,
    readonly machine: Machine,
    snapshot: Snapshot,
    epoch: number,
    private readonly dependencies: DriverDependencies,
  ) {
    const { store, valueSource, runner, maxStoredBytes } = dependencies;
    const onError = (error: unknown): void => this.fail(error);
    this.rootId = root.id;
    this.values = new ValueLoader(valueSource);
    this.pump = new EnginePump({
      machine,
      values: this.values,
      ledger: store.effects,
      maxStoredBytes,
      write: () => this.writes.write(),
      onReady: () => this.step(),
      onError,
    });
    // Attempts share a worker only within one commit, and never between a simulation and production.
    const affinity = `${root.commit_sha} ${root.source === 'simulation'}`;
    this.attempts = new Attempts(this, runner, affinity, onError);
    this.writes = new WriteBatcher({
      store,
      rootId: root.id,
      machine,
      snapshot,
      epoch,
      hasSlot: () => this.hasSlot,
      onWritten: (values) => {
        this.values.onSaved(values);
        this.restIfDone();
      },
      onError,
    });
  }

  get hasSlot(): boolean {
    return this.state.name === 'running';
  }

  /** True while an attempt is running, or something is not yet on disk. */
  get isBusy(): boolean {
    return this.attempts.isAnyRunning || !this.writes.isIdle || this.pump.isWaiting;
  }

  /** True if the driver will do nothing more by itself, so that the tree may leave memory. */
  get isAtRest(): boolean {
    if (this.state.name === 'stopped') return true;
    const canGetSlot = this.hasSlot || this.dependencies.requestSlot !== undefined;
    return !(this.machine.hasWork && canGetSlot) && this.writes.isIdle && !this.pump.isWaiting;
  }

  /** Gives the tree a slot and its first input. Resolves when the tree is at rest, and needs the slot no more. */
  runInSlot(input: Input): Promise<void> {
    if (this.state.name === 'running') return this.state.released;
    if (this.state.name === 'stopped') return Promise.resolve();
    let release!: () => void;
    const released = new Promise<void>((resolve) => (release = resolve));
    const heartbeat = setInterval(() => this.send({ type: 'heartbeat' }), HEARTBEAT_MS);
    this.state = { name: 'running', release, released, heartbeat };
    this.send(input);
    return released;
  }

  /**
   * Gives the machine an input. Throws if the engine rejects it, as with a second answer to an approval. Any other
   * error stops the driver. The write may be delayed by `maxWriteDelayMs`, to share a commit with what follows.
   */
  send(input: Input, maxWriteDelayMs = 0): void {
    if (this.isStopped) return;
    try {
      this.machine.accept(input, readClock());
    } catch (error) {
      if (error instanceof PinrunError || error instanceof ValuesNeeded) throw error;
      this.fail(error);
    } finally {
      this.step(maxWriteDelayMs);
    }
  }

  /** Like `send`, for the inputs that end an attempt. Those may need values that must be loaded first. */
  sendWhenLoaded(input: Input, maxWriteDelayMs = 0): Promise<void> {
    return this.values.whenLoaded(this.machine.tree, () => this.send(input, maxWriteDelayMs));
  }

  /**
   * Like `send`, but resolves when the input's effect is on disk. Rejections also wait for the write: a conflict may
   * refer to another answer that is not yet on disk.
   */
  async sendDurably(input: Input): Promise<void> {
    try {
      await this.sendWhenLoaded(input);
    } finally {
      await this.durable();
    }
  }

  /** Resolves when everything that has happened so far is on disk. Rejects if the driver has stopped. */
  async durable(): Promise<void> {
    await this.writes.write();
    if (this.state.name === 'stopped') throw this.state.error;
  }

  /** Resolves when everything that has happened so far is on its way to the disk. */
  whenSubmitted(): Promise<void> {
    return this.writes.whenSubmitted();
  }

  /** Called for each write to the tree in a cluster. A newer epoch means that another server has taken the tree. */
  checkEpoch(epoch: number): void {
    if (epoch > this.writes.epoch) this.fail(new SupersededError());
  }

  /** Submits the changes so far, and then stops. */
  flushAndStop(): void {
    void this.writes.write();
    this.stop();
  }

  /** Kills all attempts and records nothing more, which leaves the tree as a crash would. */
  stop(
    error = new PinrunError('RUNTIME_UNAVAILABLE', 'The run is out of service until it is recovered.'),
  ): void {
    if (this.isStopped) return;
    this.moveTo({ name: 'stopped', error });
    this.writes.close();
    this.values.close();
    this.setTimer(undefined);
    this.attempts.killAll();
  }

  private get isStopped(): boolean {
    return this.state.name === 'stopped';
  }

  /** Changes the state, and frees the slot if the tree held one. */
  private moveTo(next: DriverState): void {
    if (this.state.name === 'running') {
      clearInterval(this.state.heartbeat);
      this.state.release();
    }
    this.state = next;
  }

  private fail(error: unknown): void {
    if (this.isStopped) return;
    this.stop(error instanceof SupersededError ? error : undefined);
    this.dependencies.onError(this, error);
  }

  /** Lets the machine decide, and then acts on its decisions. */
  private step(maxWriteDelayMs = 0): void {
    if (this.isStopped) return;
    try {
      this.pump.advance();
    } catch (error) {
      return this.fail(error);
    }
    for (const command of this.machine.takeCommands()) this.attempts.execute(command);

    const { hasWork } = this.machine;
    if (maxWriteDelayMs > 0 && hasWork) this.writes.writeWithin(maxWriteDelayMs);
    else void this.writes.write();
    // A tree without work leaves memory. Its timer is then in the store, where the `TimerService` finds it.
    this.setTimer(hasWork ? this.machine.wakeAt : undefined);

    if (this.state.name === 'running') {
      this.attempts.startQueuedAttempts();
    } else if (this.state.name === 'idle' && hasWork) {
      this.moveTo({ name: 'queued' });
      this.dependencies.requestSlot?.(this);
    } else if (this.state.name === 'queued' && !hasWork) {
      this.moveTo({ name: 'idle' });
    }
    this.restIfDone();
  }

  private setTimer(at: number | undefined): void {
    if (at === this.timer?.at) return;
    clearTimeout(this.timer?.handle);
    const tick = (): void => {
      this.timer = undefined;
      this.send({ type: 'tick' });
    };
    this.timer = at === undefined ? undefined : { at, handle: setTimeout(tick, timerDelayUntil(at)) };
  }

  private restIfDone(): void {
    if (this.isStopped || !this.isAtRest) return;
    if (this.hasSlot) this.moveTo({ name: 'idle' });
    this.dependencies.onRest(this);
  }
}
