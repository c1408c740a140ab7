import { LRUCache } from 'lru-cache';
import type { TokenCount } from '../completion/completion.js';
import type { Model, Provider } from '../settings/model-resolver.js';

/** Returns the cost of a request in USD. */
export type CostFunction = (tokens: TokenCount) => number;

const listPriceCache = new LRUCache<string, Promise<CostFunction | undefined>>({ max: 500 });

/** Looks a model up in the price list that comes with `@pydantic/genai-prices`. */
async function loadListPrice(id: string, { type, baseUrl }: Provider): Promise<CostFunction | undefined> {
  const { calcPrice, findProvider } = await import('@pydantic/genai-prices');
  // A compatible server is identified only by its URL: the same model may be free on one and expensive on another.
  const providerId = type === 'openai-compatible' ? findProvider({ providerApiUrl: baseUrl })?.id : type;
  const listEntry =
    providerId === undefined ? null : calcPrice({ input_tokens: 1, output_tokens: 1 }, id, { providerId });
  if (!listEntry || Object.keys(listEntry.model_price).length === 0) return undefined;
  // The rates are looked up for each request, as they may depend on the prompt's size and on the time of day.
  return ({ input, cacheRead, cacheWrite, cacheWriteHour = 0, output }) => {
    const usage = {
      input_tokens: Math.max(input, cacheRead + cacheWrite),
      cache_read_tokens: cacheRead,
      cache_write_tokens: cacheWrite,
      cache_write_1h_tokens: Math.min(cacheWriteHour, cacheWrite),
      output_tokens: output,
    };
    return calcPrice(usage, id, { providerId })?.total_price ?? 0;
  };
}

/**
 * Returns a model's cost function, or undefined if its price is unknown. A price in config.yaml takes precedence over
 * the bundled price list, which is never updated over the network.
 */
export async function findCostFunction({ id, provider, price }: Model): Promise<CostFunction | undefined> {
  if (price) {
    const { input, output, cache_read = input, cache_write = input } = price;
    return (tokens) => {
      const uncached = Math.max(0, tokens.input - tokens.cacheRead - tokens.cacheWrite);
      return (
        (uncached * input +
          tokens.cacheRead * cache_read +
          tokens.cacheWrite * cache_write +
          tokens.output * output) /
        1e6
      );
    };
  }
  if (!provider) return undefined;
  const key = `${provider.type} ${provider.baseUrl} ${id}`;
  const costFunction = listPriceCache.get(key) ?? loadListPrice(id, provider);
  listPriceCache.set(key, costFunction);
  return costFunction;
}
