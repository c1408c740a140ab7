/** A provider's rate limit. It is called with the time of each request, and returns whether it accepts it. */
export type RateLimit = (nowMs: number) => boolean;

/** The usual ways in which a provider counts requests. Each allows so many in a second. */
export const RATE_LIMITS = {
  'a token bucket': (perSecond) => {
    let tokens = perSecond;
    let lastAt = 0;
    return (now) => {
      tokens = Math.min(perSecond, tokens + ((now - lastAt) * perSecond) / 1000);
      lastAt = now;
      if (tokens < 1) return false;
      tokens--;
      return true;
    };
  },
  'a fixed window': (perSecond) => {
    let window = -1;
    let count = 0;
    return (now) => {
      if (Math.floor(now / 1000) !== window) count = 0;
      window = Math.floor(now / 1000);
      return ++count <= perSecond;
    };
  },
  'a sliding window': (perSecond) => {
    let acceptedAt: number[] = [];
    return (now) => {
      acceptedAt = acceptedAt.filter((at) => at > now - 1000);
      if (acceptedAt.length >= perSecond) return false;
      acceptedAt.push(now);
      return true;
    };
  },
} satisfies Record<string, (perSecond: number) => RateLimit>;
