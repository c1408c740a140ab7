import { type JsonObject, type ModelRequest, type ToolCall, isJsonObject, tryParseJson } from '#contracts';
import type { RequestSettings } from '#language';

export type Message = ModelRequest['messages'][number];

/** A tool as it is described to a model. `parameters` is a JSON Schema. */
export interface ToolDescription {
  name: string;
  description: string;
  parameters: JsonObject;
}

/** The places up to which Claude is to cache a prompt. */
export interface CacheBreakpoints {
  /** After the last tool. */
  tools: boolean;
  /** After each of the messages with these indexes. */
  messages: number[];
}

/** The value of `cache_control` at a breakpoint. */
export const CACHE_CONTROL = { type: 'ephemeral' };

/** A request for one answer, in a form that does not depend on the provider. */
export interface CompletionRequest extends Omit<ModelRequest, 'model'> {
  tools: ToolDescription[];
  temperature: number | undefined;
  maxTokens: number | undefined;
  settings?: RequestSettings;
  cacheBreakpoints?: CacheBreakpoints;
}

export interface TokenCount {
  /** All prompt tokens, including those read from or written to the cache. */
  input: number;
  cacheRead: number;
  cacheWrite: number;
  /** The part of `cacheWrite` that Anthropic keeps for an hour, at a higher price. */
  cacheWriteHour?: number;
  output: number;
}

/** The callbacks by which a provider's client reports the progress of one request to `ModelGateway`. */
export interface CompletionHooks {
  signal: AbortSignal;
  /** Called whenever the provider sends anything, so that a stalled request can be told from a slow one. */
  onActivity: () => void;
  /** Called when the provider has accepted the request, and so may bill it whatever happens next. */
  onAccepted(): void;
  /** Called with each new piece of the answer's text. */
  onDelta(text: string): void;
  onUsage(tokens: TokenCount): void;
}

function toNonNegativeInteger(tokens: number): number {
  return Math.max(0, Math.round(tokens));
}

/** Passes a provider's token counts to `hooks.onUsage`, rounded to integers of at least 0. */
export function reportUsage(hooks: CompletionHooks, tokens: TokenCount): void {
  // No prompt is empty, so 0 input tokens means that the server does not count tokens.
  if (toNonNegativeInteger(tokens.input) === 0) return;
  hooks.onUsage({
    ...tokens,
    input: toNonNegativeInteger(tokens.input),
    cacheRead: toNonNegativeInteger(tokens.cacheRead),
    cacheWrite: toNonNegativeInteger(tokens.cacheWrite),
    output: toNonNegativeInteger(tokens.output),
  });
}

/**
 * Parses the arguments of an earlier tool call, to send them back to the model. Providers accept only an object there,
 * so anything else becomes `{}`.
 */
export function parseToolArguments(call: ToolCall): JsonObject {
  const input = tryParseJson(call.arguments);
  // The tool's result already tells the model if the arguments were not valid JSON.
  return isJsonObject(input) ? input : {};
}

/** Replaces an empty tool result, which some providers reject, with a placeholder. */
export function toolResultText(content: string): string {
  return content || '[no output]';
}
