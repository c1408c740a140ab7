import { waitAtMost } from './clock.js';

/** How long a suspect waits for the server's other trees to finish. After that it runs beside them. */
const DRAIN_MS = 2000;

interface Trial {
  rootId: string;
  ended: Promise<void>;
  end: () => void;
  timer?: NodeJS.Timeout;
}

/**
 * Gives one suspect tree at a time this server to itself, for `CrashGuard`. That is a trial. Other trees that get a
 * slot wait until it ends, but a tree that is already at work is never interrupted.
 */
export class Quarantine {
  /** The trees that are being loaded or worked on. */
  private readonly active = new Set<string>();
  private trial: Trial | undefined;
  private onIdle: (() => void) | undefined;

  enter(rootId: string): void {
    this.active.add(rootId);
  }

  leave(rootId: string): void {
    if (!this.active.delete(rootId)) return;
    this.endTrial(rootId);
    if (this.active.size === 0) this.onIdle?.();
  }

  /** Whether no other tree is active. */
  isAlone(rootId: string): boolean {
    return this.active.size === (this.active.has(rootId) ? 1 : 0);
  }

  /** Whether a trial of the tree could begin without waiting for another tree. */
  isFreeFor(rootId: string): boolean {
    return this.trial ? this.trial.rootId === rootId : this.isAlone(rootId);
  }

  /** If another tree is on trial, returns a promise for the end of that trial. */
  otherTrial(rootId: string): Promise<void> | undefined {
    return this.trial?.rootId === rootId ? undefined : this.trial?.ended;
  }

  /** Keeps the server free for a suspect that is expected within `ms`. */
  reserve(rootId: string, ms: number): void {
    this.open(rootId);
    this.endTrialAfter(rootId, ms);
  }

  /** Enters the tree when it is its turn, the other trees have had time to finish, and `quietMs` more have passed. */
  async beginTrial(rootId: string, quietMs: number): Promise<void> {
    while (this.otherTrial(rootId)) await this.otherTrial(rootId);
    const { ended, timer } = this.trial ?? this.open(rootId);
    clearTimeout(timer);
    if (!this.isAlone(rootId)) await waitAtMost(DRAIN_MS, new Promise<void>((idle) => (this.onIdle = idle)));
    if (quietMs > 0 && this.isAlone(rootId)) await waitAtMost(quietMs, ended);
    this.enter(rootId);
  }

  endTrialAfter(rootId: string, ms: number): void {
    if (this.trial?.rootId === rootId) this.trial.timer = setTimeout(() => this.endTrial(rootId), ms).unref();
  }

  /** Lets the other trees in, if this tree is the one on trial. */
  endTrial(rootId: string): void {
    if (this.trial?.rootId !== rootId) return;
    clearTimeout(this.trial.timer);
    this.trial.end();
    this.trial = undefined;
  }

  private open(rootId: string): Trial {
    let end!: () => void;
    const ended = new Promise<void>((resolve) => (end = resolve));
    this.trial = { rootId, ended, end };
    return this.trial;
  }
}
