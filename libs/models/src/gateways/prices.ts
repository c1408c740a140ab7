import { LRUCache } from 'lru-cache';
import type { TokenCount } from '../completion/completion.js';
import type { Model, Provider } from '../settings/model-resolver.js';

/** Gives the cost in USD. */
export type Tariff = (tokens: TokenCount) => number;

const listedTariffs = new LRUCache<string, Promise<Tariff | undefined>>({ max: 500 });

async function listedTariff(id: string, { type, baseUrl }: Provider): Promise<Tariff | undefined> {
  const { calcPrice, findProvider } = await import('@pydantic/genai-prices');
  // A compatible server is known by its address alone: the same model's name may be free on one and dear on another.
  const providerId = type === 'openai-compatible' ? findProvider({ providerApiUrl: baseUrl })?.id : type;
  const listed =
    providerId === undefined ? null : calcPrice({ input_tokens: 1, output_tokens: 1 }, id, { providerId });
  if (!listed || Object.keys(listed.model_price).length === 0) return undefined;
  // The rates are left to each call, as they may depend on the prompt's size and on the time of day.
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

/** The settings' price, else the bundled list's. That list is never fetched. */
export async function tariffOf({ id, provider, price }: Model): Promise<Tariff | undefined> {
  if (price) {
    const { input, output, cache_read = input, cache_write = input } = price;
    return (tokens) => {
      const fresh = Math.max(0, tokens.input - tokens.cacheRead - tokens.cacheWrite);
      return (
        (fresh * input +
          tokens.cacheRead * cache_read +
          tokens.cacheWrite * cache_write +
          tokens.output * output) /
        1e6
      );
    };
  }
  if (!provider) return undefined;
  const key = `${provider.type} ${provider.baseUrl} ${id}`;
  const tariff = listedTariffs.get(key) ?? listedTariff(id, provider);
  listedTariffs.set(key, tariff);
  return tariff;
}
