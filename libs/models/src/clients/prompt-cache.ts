// Decides where a request to Claude gets cache breakpoints. Anthropic caches the prompt up to each breakpoint, in the
// order tools, system prompt, messages. A write costs a quarter more than plain input, and a read costs a tenth.

import { LRUCache } from 'lru-cache';
import { type ModelAnswer, hashOf } from '#contracts';
import type { CacheBreakpoints, CompletionHooks, CompletionRequest } from '../completion/completion.js';
import type { Endpoint } from '../http/provider-request.js';
import { claudeVersionOf } from './reasoning.js';
import { optionsFor } from './request-options.js';

type Client = (
  endpoint: Endpoint,
  completion: CompletionRequest,
  hooks: CompletionHooks,
) => Promise<ModelAnswer>;

const CACHE_LIFETIME_MS = 5 * 60_000;

/** The prefixes that a provider accepted within its cache's lifetime, by hash, and whether they had a breakpoint. */
const recentPrefixes = new LRUCache<string, 'sent' | 'cached'>({ max: 10_000, ttl: CACHE_LIFETIME_MS });
/** The prefixes that a request is writing. None can be read until its answer begins, so others would only pay again. */
const prefixesBeingWritten = new Set<string>();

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

/** Sends a request without tools. Its system prompt and its whole prompt get a breakpoint only once they repeat. */
async function sendMarkingRepeats(
  client: Client,
  endpoint: Endpoint,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const { messages, schema, settings } = completion;
  let hash = hashOf([endpoint.name, endpoint.provider.baseUrl, schema, settings?.reasoning]);
  const prefixes = messages
    .map((message, index) => {
      hash = hashOf([hash, message]);
      const state = recentPrefixes.get(hash);
      const isWrite = state === 'sent' && !prefixesBeingWritten.has(hash);
      return { index, hash, isWrite, isMarked: isWrite || state === 'cached' };
    })
    .filter(({ index }) => index === messages.length - 1 || (index === 0 && messages[0]?.role === 'system'));
  const writes = prefixes.filter(({ isWrite }) => isWrite);
  const marked = prefixes.filter(({ isMarked }) => isMarked).map(({ index }) => index);
  // A request that was refused does not count, so that its retry is not taken for a repeat.
  const onAccepted = (): void => {
    for (const prefix of prefixes)
      recentPrefixes.set(
        prefix.hash,
        prefix.isMarked ? 'cached' : (recentPrefixes.get(prefix.hash) ?? 'sent'),
      );
    hooks.onAccepted();
  };
  for (const prefix of writes) prefixesBeingWritten.add(prefix.hash);
  try {
    const cacheBreakpoints = { tools: false, messages: marked };
    return await client(endpoint, { ...completion, cacheBreakpoints }, { ...hooks, onAccepted });
  } finally {
    for (const prefix of writes) prefixesBeingWritten.delete(prefix.hash);
  }
}

/** Wraps a provider's client, so that its requests to Claude have `cacheBreakpoints`. */
export function withPromptCache(client: Client): Client {
  return (endpoint, completion, hooks) => {
    // Whoever sets `cache_control` decides on caching. Further breakpoints could conflict with that one's lifetime.
    const isManual = optionsFor(endpoint, completion.settings).some((fields) => 'cache_control' in fields);
    if (isManual || !takesBreakpoints(endpoint)) return client(endpoint, completion, hooks);
    if (completion.tools.length === 0) return sendMarkingRepeats(client, endpoint, completion, hooks);
    return client(endpoint, { ...completion, cacheBreakpoints: toolLoopBreakpoints(completion) }, hooks);
  };
}
