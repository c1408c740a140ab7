import type { TokenCount } from './completion.js';
import type { Model } from './model-directory.js';

/** Gives the cost in USD. */
export type Tariff = (tokens: TokenCount) => number;

let bundled: Promise<typeof import('@pydantic/genai-prices')> | undefined;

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
  const { calcPrice, findProvider } = await (bundled ??= import('@pydantic/genai-prices'));
  // A compatible server is known by its address alone: the same model's name may be free on one and dear on another.
  const providerId =
    provider.type === 'openai-compatible'
      ? findProvider({ providerApiUrl: provider.baseUrl })?.id
      : provider.type;
  const listed =
    providerId === undefined ? null : calcPrice({ input_tokens: 1, output_tokens: 1 }, id, { providerId });
  if (!listed || Object.keys(listed.model_price).length === 0) return undefined;
  return ({ input, cacheRead, cacheWrite, output }) => {
    const usage = {
      input_tokens: Math.max(input, cacheRead + cacheWrite),
      cache_read_tokens: cacheRead,
      cache_write_tokens: cacheWrite,
      output_tokens: output,
    };
    return calcPrice(usage, id, { providerId })?.total_price ?? 0;
  };
}
