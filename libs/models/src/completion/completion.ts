import { type JsonObject, type ModelRequest, type ToolCall, isJsonObject, parseJson } from '#contracts';

export type Message = ModelRequest['messages'][number];

/** What a model is told about a tool. */
export interface ToolDescription {
  name: string;
  description: string;
  parameters: JsonObject;
}

export interface Completion extends Omit<ModelRequest, 'model'> {
  tools: ToolDescription[];
  temperature: number | undefined;
  maxTokens: number | undefined;
}

export interface TokenCount {
  /** All of the prompt, the cached parts included. */
  input: number;
  cacheRead: number;
  cacheWrite: number;
  /** The part of `cacheWrite` that Anthropic keeps for an hour, at a higher price. */
  cacheWriteHour?: number;
  output: number;
}

export interface CompletionHooks {
  signal: AbortSignal;
  /** The provider took the request, so it may bill it, whatever happens next. */
  accepted(): void;
  delta(text: string): void;
  counted(tokens: TokenCount): void;
}

function whole(tokens: number): number {
  return Math.max(0, Math.round(tokens));
}

export function reportCount(hooks: CompletionHooks, tokens: TokenCount): void {
  // No prompt is empty, so a count of none means that the server does not count.
  if (whole(tokens.input) === 0) return;
  hooks.counted({
    ...tokens,
    input: whole(tokens.input),
    cacheRead: whole(tokens.cacheRead),
    cacheWrite: whole(tokens.cacheWrite),
    output: whole(tokens.output),
  });
}

/** An earlier call's arguments, to show to the model again. Providers take only an object there. */
export function argumentsOf(call: ToolCall): JsonObject {
  try {
    const input = parseJson(call.arguments);
    return isJsonObject(input) ? input : {};
  } catch {
    // The tool's result says that they were no JSON.
    return {};
  }
}

/** Some providers reject a tool's result that is empty. */
export function resultText(content: string): string {
  return content || '[no output]';
}
