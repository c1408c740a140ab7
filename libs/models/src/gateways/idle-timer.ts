import { Failure } from '#contracts';
import { formatDuration } from '#language';
import type { Model } from '../settings/model-resolver.js';

const DEFAULT_IDLE_MS = 300_000;
/** `setTimeout` fires at once if it is given a longer delay. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * Notices when a provider has sent nothing for too long during one request. Without an `idle_timeout`, a model may
 * reason in silence for all but the last five minutes of its block's timeout, which are left for a fallback. Once its
 * text has begun, five minutes of silence are a stall.
 */
export class IdleTimer {
  /** Set once the limit has passed. */
  failure: Failure | undefined;
  private limitMs: number;
  private timer: NodeJS.Timeout;

  constructor(
    private readonly model: Model,
    blockTimeoutMs: number,
    private readonly onStall: () => void,
  ) {
    this.limitMs =
      model.provider?.idleTimeoutMs ?? Math.max(DEFAULT_IDLE_MS, blockTimeoutMs - DEFAULT_IDLE_MS);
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
