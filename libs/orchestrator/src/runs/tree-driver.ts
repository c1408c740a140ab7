import { PinrunError, type Run } from '#contracts';
import type { Input, Machine, Moment } from '#engine';
import type { Performer } from '#executors';
import type { Pinned } from '#gitops';
import type { Store } from '#store';
import { Attempts } from './attempts.js';

/** How long the engine may go on before other requests get a turn. */
const SLICE_MS = 8;
const HEARTBEAT_MS = 10_000;
/** Timers are set again this often, which also catches a clock that jumped. */
export const LONGEST_TIMER_MS = 30_000;

export function now(): Moment {
  return { now: Date.now(), jitter: Math.random() };
}

/** Another server has the tree, or has written to it since it was read here. */
export class Superseded extends PinrunError {
  constructor() {
    super('RUNTIME_UNAVAILABLE', 'The run is moving between servers; try again.');
  }
}

export interface DriverServices {
  store: Pick<Store, 'append'>;
  executors: Performer;
  /** Without this, a tree that has no slot comes to rest even while it has work to do. */
  needsSlot: ((driver: TreeDriver) => void) | undefined;
  /** Everything is on disk, and the tree has nothing to do now, or no slot to do it in. */
  rested(driver: TreeDriver): void;
  broke(driver: TreeDriver, error: unknown): void;
}

/** Connects one tree's machine to the world: the clock, the store and the executors. */
export class TreeDriver {
  readonly rootId: string;
  readonly affinity: string;
  private readonly attempts: Attempts;
  private slot: 'none' | 'asked' | { release(): void; released: Promise<void>; heartbeat: NodeJS.Timeout } =
    'none';
  private timer: { at: number; handle: NodeJS.Timeout } | undefined;
  private nextSlice: NodeJS.Immediate | undefined;
  private lateWrite: { at: number; handle: NodeJS.Timeout } | undefined;
  private lastWrite = Promise.resolve();
  private writes = 0;
  /** The last write has yet to collect its changes, so later ones can still join it. */
  private writeIsOpen = false;
  /** What those are told who still wait for it. */
  private halted: PinrunError | undefined;

  constructor(
    root: Pick<Run, 'id' | 'commit_sha' | 'source'>,
    readonly machine: Machine,
    readonly pinned: Pinned,
    private epoch: number,
    private readonly services: DriverServices,
  ) {
    this.rootId = root.id;
    this.affinity = `${root.commit_sha} ${root.source === 'simulation'}`;
    this.attempts = new Attempts(this, services.executors, (error) => this.break(error));
  }

  get hasSlot(): boolean {
    return typeof this.slot === 'object';
  }

  get isAtRest(): boolean {
    const goesOn = this.machine.hasWork && (this.hasSlot || this.services.needsSlot !== undefined);
    return this.halted !== undefined || (!goesOn && this.writes === 0 && !this.lateWrite && !this.nextSlice);
  }

  /** Told of each write to the tree, by any server. */
  hear(epoch: number): void {
    if (epoch > this.epoch) this.break(new Superseded());
  }

  /** Settles when the input's effect is on disk. A refusal waits too: it may speak of a rival that is not there yet. */
  async steer(input: Input): Promise<void> {
    try {
      this.feed(input);
    } finally {
      await this.durable();
    }
  }

  /**
   * Throws what the engine refuses. Any other error takes the tree out of service. While the tree goes on, the write
   * may be put off for `mayWaitMs`, to share a commit with what follows.
   */
  feed(input: Input, mayWaitMs = 0): void {
    if (this.halted) return;
    try {
      this.machine.accept(input, now());
    } catch (error) {
      if (error instanceof PinrunError) throw error;
      this.break(error);
    } finally {
      this.turn(mayWaitMs);
    }
  }

  /** Settles when all that has happened so far is on disk. */
  async durable(): Promise<void> {
    this.write();
    await this.lastWrite;
    if (this.halted) throw this.halted;
  }

  /** Lets the tree work. Settles when it has come to rest, and needs the slot no more. */
  occupy(input: Input): Promise<void> {
    if (typeof this.slot === 'object') return this.slot.released;
    if (this.halted) return Promise.resolve();
    let release!: () => void;
    const released = new Promise<void>((resolve) => (release = resolve));
    this.slot = {
      release,
      released,
      heartbeat: setInterval(() => this.feed({ type: 'heartbeat' }), HEARTBEAT_MS),
    };
    this.feed(input);
    return released;
  }

  /** Submits what has happened so far, and halts. */
  stop(): void {
    this.write();
    this.halt();
  }

  /** Drops all work and records nothing more, which leaves the tree as a crash would. */
  halt(reason?: PinrunError): void {
    this.halted ??=
      reason ?? new PinrunError('RUNTIME_UNAVAILABLE', 'The run is out of service until it is recovered.');
    clearImmediate(this.nextSlice);
    this.setTimer(undefined);
    this.attempts.killAll();
    this.vacate();
  }

  private break(error: unknown): void {
    if (this.halted) return;
    this.halt(error instanceof Superseded ? error : undefined);
    this.services.broke(this, error);
  }

  private turn(mayWaitMs = 0): void {
    if (this.halted) return;
    try {
      if (!this.nextSlice) this.think();
    } catch (error) {
      return this.break(error);
    }
    for (const command of this.machine.takeCommands()) this.attempts.obey(command);
    const isRunning = this.machine.hasWork;
    if (mayWaitMs > 0 && isRunning) this.writeWithin(mayWaitMs);
    else this.write();
    // A resting tree's timer is in the store, where the alarm finds it.
    this.setTimer(isRunning ? this.machine.wakeAt : undefined);
    if (typeof this.slot === 'object') this.attempts.release();
    else if (!isRunning) this.slot = 'none';
    if (isRunning && this.slot === 'none') {
      this.slot = 'asked';
      this.services.needsSlot?.(this);
    }
    this.checkRest();
  }

  private think(): void {
    let moment = now();
    const until = performance.now() + SLICE_MS;
    while (this.machine.advance(moment)) {
      moment = now();
      if (performance.now() < until) continue;
      this.nextSlice = setImmediate(() => {
        this.nextSlice = undefined;
        this.turn();
      });
      return;
    }
  }

  private writeWithin(ms: number): void {
    const at = performance.now() + ms;
    if (this.lateWrite && this.lateWrite.at <= at) return;
    clearTimeout(this.lateWrite?.handle);
    this.lateWrite = { at, handle: setTimeout(() => this.write(), ms) };
  }

  private write(): void {
    clearTimeout(this.lateWrite?.handle);
    this.lateWrite = undefined;
    if (this.halted) return;
    if (!this.machine.hasChanges || this.writeIsOpen) return;
    this.writeIsOpen = true;
    this.writes++;
    const hadSlot = this.hasSlot;
    this.lastWrite = this.services.store
      .append(() => {
        this.writeIsOpen = false;
        // A halt gives the slot up, but whoever takes the tree over must know that its work was cut off.
        const held = (this.halted ? hadSlot : this.hasSlot) && this.machine.hasWork;
        return {
          rootId: this.rootId,
          epoch: this.epoch++,
          held,
          changes: this.machine.takeChanges(),
          snapshot: this.pinned.snapshot,
        };
      })
      .then(
        (isWritten) => {
          this.writes--;
          return isWritten ? this.checkRest() : this.break(new Superseded());
        },
        (error: unknown) => this.break(error),
      );
  }

  private setTimer(at: number | undefined): void {
    if (at === this.timer?.at) return;
    clearTimeout(this.timer?.handle);
    const fire = (): void => {
      this.timer = undefined;
      this.feed({ type: 'tick' });
    };
    this.timer =
      at === undefined
        ? undefined
        : { at, handle: setTimeout(fire, Math.min(Math.max(0, at - Date.now()), LONGEST_TIMER_MS)) };
  }

  private checkRest(): void {
    if (!this.isAtRest || this.halted) return;
    this.vacate();
    this.services.rested(this);
  }

  private vacate(): void {
    if (typeof this.slot !== 'object') return;
    clearInterval(this.slot.heartbeat);
    this.slot.release();
    this.slot = 'none';
  }
}
