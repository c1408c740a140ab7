import { LRUCache } from 'lru-cache';
import type { TokenCount } from '../completion/completion.js';
import type { Model, Provider } from '../settings/model-resolver.js';

/** Returns the cost of a request in USD. */
export type CostFunction = (tokens: TokenCount) => number;

const listPriceCache = new LRUCache<string, Promise<CostFunction | undefined>>({ max: 500 });

/** The price list's names for the clouds. There, a model's id may be the end of an ARN or of a resource's path. */
const CLOUD_IDS: Partial<Record<Provider['type'], string>> = { bedrock: 'aws', vertex: 'google' };

/** Looks a model up in the price list that comes with `@pydantic/genai-prices`. */
async function loadListPrice(
  modelId: string,
  { type, baseUrl }: Provider,
): Promise<CostFunction | undefined> {
  const cloudId = CLOUD_IDS[type];
  const id = cloudId ? modelId.slice(modelId.lastIndexOf('/') + 1) : modelId;
  const { calcPrice, findProvider } = await import('@pydantic/genai-prices');
  // A compatible server is identified only by its URL: the same model may be free on one and expensive on another.
  const providerId =
    type === 'openai-compatible' ? findProvider({ providerApiUrl: baseUrl })?.id : (cloudId ?? type);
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

/** Anthropic's cache rates, as multiples of the input price. */
const CLAUDE_CACHE_FACTORS = { read: 0.1, write: 1.25, hourWrite: 2 };

/** Prices tokens by config.yaml. A cache rate that is not given follows Anthropic's rules for Claude, or is `input`. */
function configuredCost(price: NonNullable<Model['price']>, isClaude: boolean): CostFunction {
  const { input, output } = price;
  const readRate = price.cache_read ?? input * (isClaude ? CLAUDE_CACHE_FACTORS.read : 1);
  const writeRate = price.cache_write ?? input * (isClaude ? CLAUDE_CACHE_FACTORS.write : 1);
  return (tokens) => {
    const uncached = Math.max(0, tokens.input - tokens.cacheRead - tokens.cacheWrite);
    const hourWrite = Math.min(tokens.cacheWriteHour ?? 0, tokens.cacheWrite);
    return (
      (uncached * input +
        tokens.cacheRead * readRate +
        (tokens.cacheWrite - hourWrite) * writeRate +
        hourWrite * input * CLAUDE_CACHE_FACTORS.hourWrite +
        tokens.output * output) /
      1e6
    );
  };
}

/**
 * Returns a model's cost function, or undefined if its price is unknown. A price in config.yaml takes precedence over
 * the bundled price list, which is never updated over the network.
 */
export async function findCostFunction({ id, provider, price }: Model): Promise<CostFunction | undefined> {
  if (price) return configuredCost(price, provider?.type === 'anthropic' || /claude/i.test(id));
  if (!provider) return undefined;
  const key = `${provider.type} ${provider.baseUrl} ${id}`;
  const costFunction = listPriceCache.get(key) ?? loadListPrice(id, provider);
  listPriceCache.set(key, costFunction);
  return costFunction;
}

/** Each request asks this, and looking a price up in the list is slow. */
const freeByCostFunction = new WeakMap<CostFunction, boolean>();

export function isFree(costOf: CostFunction): boolean {
  const free =
    freeByCostFunction.get(costOf) ?? costOf({ input: 1, cacheRead: 0, cacheWrite: 0, output: 1 }) === 0;
  freeByCostFunction.set(costOf, free);
  return free;
}
