// Decides where a request to Claude gets cache breakpoints. Anthropic caches the prompt up to each breakpoint, in the
// order tools, system prompt, messages. A write costs a quarter more than plain input, and a read costs a tenth.

import { type ModelAnswer, hashOf } from '#contracts';
import type { CacheBreakpoints, CompletionHooks, CompletionRequest } from '../completion/completion.js';
import type { Endpoint } from '../http/provider-request.js';
import { sleep, withAbortController } from '../limits/waiting.js';
import { PrefixTracker } from './prefix-tracker.js';
import { claudeVersionOf } from './reasoning.js';
import { optionsFor } from './request-options.js';

type Client = (
  endpoint: Endpoint,
  completion: CompletionRequest,
  hooks: CompletionHooks,
) => Promise<ModelAnswer>;

/** Anthropic caches no prefix of fewer than 1,024 tokens, so there is no write to wait for. */
const MIN_CACHED_LENGTH = 4096;
const MAX_WRITE_WAIT_MS = 5000;

const prefixes = new PrefixTracker();

function takesBreakpoints({ id, provider }: Endpoint): boolean {
  if (provider.type === 'anthropic') return true;
  // Bedrock rejects a breakpoint for a model that has no cache there.
  if (provider.isClaude) return provider.type === 'vertex' || claudeVersionOf(id) >= 3.7;
  return /^~?anthropic\//.test(id) && /(^|\.)openrouter\.ai$/.test(new URL(provider.baseUrl).hostname);
}

/**
 * Each step of a tool loop is the prefix of the next. These are at most four breakpoints, which is Anthropic's limit,
 * and none is on an assistant's message, whose thinking cannot have one.
 */
function toolLoopBreakpoints({ messages }: CompletionRequest): CacheBreakpoints {
  const system = messages.findLastIndex(({ role }) => role === 'system');
  // Anthropic looks for an entry only 20 blocks back from a breakpoint, and a step with many tool calls adds more.
  const previousEnd = messages.findLastIndex(({ role }) => role === 'assistant') - 1;
  return { tools: true, messages: [system, previousEnd, messages.length - 1].filter((index) => index >= 0) };
}

/** A start of a prompt that other requests may share. `index` is that of its last message. */
interface Prefix {
  index: number;
  hash: string;
  isLong: boolean;
}

/** Lists the tools with the system prompt, and for a request without tools also the whole prompt. */
function listSharedPrefixes(
  endpoint: Endpoint,
  { messages, tools, schema, settings }: CompletionRequest,
): Prefix[] {
  const systemIndex = messages[0]?.role === 'system' ? 0 : -1;
  const ends =
    tools.length > 0 ? [systemIndex] : [systemIndex, messages.length - 1].filter((index) => index >= 0);
  return ends.map((index) => {
    const content = JSON.stringify([tools, messages.slice(0, index + 1)]);
    const hash = hashOf([endpoint.name, endpoint.provider.baseUrl, schema, settings?.reasoning, content]);
    return { index, hash, isLong: content.length >= MIN_CACHED_LENGTH };
  });
}

/**
 * A request with tools always gets breakpoints. One without gets them only on prefixes that repeat. If another request
 * is writing a prefix, this one first waits a moment for that, as the items of a parallel loop would otherwise all pay.
 */
async function sendWithBreakpoints(
  client: Client,
  endpoint: Endpoint,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const shared = listSharedPrefixes(endpoint, completion);
  const writes = shared.flatMap(({ hash, isLong }) => (isLong && prefixes.findWrite(hash)) || []);
  if (writes.length > 0) {
    // The request's idle timeout is already running.
    const waitMs = Math.min(MAX_WRITE_WAIT_MS, (endpoint.provider.idleTimeoutMs ?? Infinity) / 2);
    await withAbortController([hooks.signal, ...writes], ({ signal }) => sleep(waitMs, signal));
    hooks.onActivity();
  }

  const hasTools = completion.tools.length > 0;
  const uses = shared.map(({ index, hash }) => ({
    index,
    use: prefixes.begin(hash, { alwaysMark: hasTools }),
  }));
  const marked = uses.filter(({ use }) => use.isMarked).map(({ index }) => index);
  const cacheBreakpoints = hasTools ? toolLoopBreakpoints(completion) : { tools: false, messages: marked };
  const watchingHooks: CompletionHooks = {
    ...hooks,
    onActivity: () => {
      for (const { use } of uses) use.onAnswerBegun();
      hooks.onActivity();
    },
    onAccepted: () => {
      for (const { use } of uses) use.onAccepted();
      hooks.onAccepted();
    },
  };
  try {
    return await client(endpoint, { ...completion, cacheBreakpoints }, watchingHooks);
  } finally {
    for (const { use } of uses) use.end();
  }
}

/** Wraps a provider's client, so that its requests to Claude have `cacheBreakpoints`. */
export function withPromptCache(client: Client): Client {
  return (endpoint, completion, hooks) => {
    // Whoever sets `cache_control` decides on caching. Further breakpoints could conflict with that one's lifetime.
    const isManual = optionsFor(endpoint, completion.settings).some((fields) => 'cache_control' in fields);
    if (isManual || !takesBreakpoints(endpoint)) return client(endpoint, completion, hooks);
    return sendWithBreakpoints(client, endpoint, completion, hooks);
  };
}
