const SECOND_MS = 1000;

/** After a refusal, the rate is this share of the one that the provider was accepting. */
const SLOWDOWN_FACTOR = 0.92;
/** Rates are in requests per second. An occasional refusal never pushes the rate below `MODEST_RATE`. */
const MODEST_RATE = 5;
const MIN_RATE = 0.5;
/** A refusal is occasional if at least this many requests were accepted since the one before it. */
const OCCASIONAL_GAP = 3;
/** From this many refusals in a row, the provider counts as accepting nothing. */
const OUTAGE_REFUSALS = 3;

const FIRST_PAUSE_MS = 200;
const PAUSE_GROWTH = 1.5;
const MAX_PAUSE_MS = 15_000;
/** A `Retry-After` may be about one large request. It holds the others back for longer only if they are refused too. */
const TRUSTED_RETRY_AFTER_MS = 5000;

/** How the rate grows after a refusal. Each function gives the number of doublings after so many seconds. */
const GROWTH = {
  /** The provider's limit is just above the rate. So the rate stays near it for a while, and then looks for a new one. */
  nearLimit: (seconds: number) => (seconds / 8) ** 2,
  /** An overload says little about our own rate. */
  afterOverload: (seconds: number) => seconds / 1.5,
  /** The rate is only a guess, as after a burst or an outage. */
  afterGuess: (seconds: number) => seconds ** 2,
};

/** A request, as `AdaptiveRate.onSent` has counted it. */
export interface SentRequest {
  number: number;
  at: number;
}

export interface Refusal {
  /** True if the provider is overloaded, and false if we have reached our rate limit. */
  isOverload: boolean;
  retryAfterMs: number | undefined;
}

interface Slowdown {
  rate: number;
  growth: (seconds: number) => number;
  /** True if the rate comes from a count of accepted requests, and not from the rate before. */
  isMeasured: boolean;
  /** When the rate begins to grow. */
  since: number;
  /** The number of the last request that was sent before this slowdown. */
  lastRequest: number;
}

/**
 * Finds the rate of requests that a model's provider accepts, for `ModelLimiter`. There is no limit until the first
 * refusal. Each refusal sets the rate to just below what was accepted, and from there it grows, slowly at first and
 * then ever faster. While the provider refuses everything, requests pause for longer and longer. The time is passed in.
 */
export class AdaptiveRate {
  /** No request is sent before this time. */
  pausedUntil = 0;
  private slowdown: Slowdown | undefined;
  private lastSentAt = 0;
  private sentCount = 0;
  /** The requests of the last second that have not been refused, oldest first. */
  private readonly recent = new Set<SentRequest>();
  private lastRefused = 0;
  private refusalsInRow = 0;

  /** The earliest time for the next request. */
  nextRequestAt(now: number): number {
    return Math.max(this.pausedUntil, this.lastSentAt + Math.floor(SECOND_MS / this.rateAt(now)));
  }

  onSent(now: number): SentRequest {
    const request = { number: ++this.sentCount, at: now };
    this.lastSentAt = now;
    this.recent.add(request);
    this.forgetOldRequests(now);
    return request;
  }

  onRefused(request: SentRequest, { isOverload, retryAfterMs = 0 }: Refusal, now: number): void {
    this.recent.delete(request);
    this.forgetOldRequests(now);
    const acceptedRate = Math.max(this.recent.size, MODEST_RATE);
    const acceptedSinceRefusal = request.number - this.lastRefused - 1;
    this.lastRefused = Math.max(this.lastRefused, request.number);
    const { slowdown } = this;
    if (slowdown && request.number <= slowdown.lastRequest) {
      // The request was sent before the last slowdown, so it only corrects the count of accepted requests.
      slowdown.rate = Math.min(slowdown.rate, SLOWDOWN_FACTOR * acceptedRate);
      if (this.recent.size < MODEST_RATE && slowdown.isMeasured) slowdown.growth = GROWTH.afterGuess;
      return;
    }

    this.refusalsInRow = acceptedSinceRefusal === 0 ? this.refusalsInRow + 1 : 1;
    const rate = this.rateAt(now);
    // The rate says something about the provider's limit only if requests were really sent about that fast.
    const isNearLimit = rate < 2 * acceptedRate && this.refusalsInRow < OUTAGE_REFUSALS;
    // Near the limit, a lower rate is enough. A `Retry-After` of one second is just the least that the header can say.
    if (!isNearLimit || retryAfterMs > SECOND_MS) this.pause(retryAfterMs, now);

    const floor = acceptedSinceRefusal >= OCCASIONAL_GAP ? Math.min(rate, MODEST_RATE) : MIN_RATE;
    const growth = isOverload ? GROWTH.afterOverload : GROWTH.nearLimit;
    this.slowdown = {
      rate: Math.max(floor, SLOWDOWN_FACTOR * Math.min(rate, isNearLimit ? Infinity : acceptedRate)),
      growth: isNearLimit || this.recent.size >= MODEST_RATE ? growth : GROWTH.afterGuess,
      isMeasured: !isNearLimit,
      since: Math.max(now, this.pausedUntil),
      lastRequest: this.sentCount,
    };
  }

  private rateAt(now: number): number {
    if (!this.slowdown) return Infinity;
    const { rate, since, growth } = this.slowdown;
    return rate * 2 ** growth(Math.max(0, now - since) / SECOND_MS);
  }

  private pause(retryAfterMs: number, now: number): void {
    const backoffMs = FIRST_PAUSE_MS * PAUSE_GROWTH ** (this.refusalsInRow - 1);
    const requestedMs = Math.min(retryAfterMs, TRUSTED_RETRY_AFTER_MS * this.refusalsInRow);
    this.pausedUntil = now + Math.min(MAX_PAUSE_MS, Math.max(backoffMs, requestedMs));
  }

  private forgetOldRequests(now: number): void {
    for (const request of this.recent) {
      if (request.at > now - SECOND_MS) return;
      this.recent.delete(request);
    }
  }
}
