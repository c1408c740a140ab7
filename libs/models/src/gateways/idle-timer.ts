import { Failure, MAX_TIMER_MS } from '#contracts';
import { formatDuration } from '#language';
import type { Model } from '../settings/model-resolver.js';

const DEFAULT_IDLE_MS = 300_000;

/**
 * Notices when a provider has sent nothing for too long during one request. Without an `idle_timeout`, five minutes of
 * silence are a stall once the text has begun. Before that the model may be reasoning, so it gets its block's whole
 * timeout, less five minutes for a fallback if there is one.
 */
export class IdleTimer {
  /** Set once the limit has passed. */
  failure: Failure | undefined;
  private limitMs: number;
  private timer: NodeJS.Timeout;

  constructor(
    private readonly model: Model,
    { blockTimeoutMs, hasFallback }: { blockTimeoutMs: number; hasFallback: boolean },
    private readonly onStall: () => void,
  ) {
    const reasoningMs = hasFallback ? Math.max(DEFAULT_IDLE_MS, blockTimeoutMs - DEFAULT_IDLE_MS) : Infinity;
    this.limitMs = model.provider?.idleTimeoutMs ?? reasoningMs;
    this.timer = this.start();
  }

  onActivity(): void {
    this.timer.refresh();
  }

  onText(): void {
    if (this.model.provider?.idleTimeoutMs !== undefined || this.limitMs === DEFAULT_IDLE_MS) return;
    this.stop();
    this.limitMs = DEFAULT_IDLE_MS;
    this.timer = this.start();
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private start(): NodeJS.Timeout {
    const { name } = this.model;
    const stall = (): void => {
      this.failure = new Failure(
        'timeout',
        `${name} sent nothing for ${formatDuration(this.limitMs)}; if it needs longer, raise providers.${name.split('/')[0]}.idle_timeout`,
      );
      this.onStall();
    };
    return setTimeout(stall, Math.min(this.limitMs, MAX_TIMER_MS));
  }
}
