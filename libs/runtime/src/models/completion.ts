import type { ModelAnswer, ModelRequest } from '#contracts';

import type { ToolDescription } from '../tools/tool.js';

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
  output: number;
}

export interface CompletionHooks {
  signal: AbortSignal;
  /** The provider took the request, so it may bill it, whatever happens next. */
  accepted(): void;
  delta(text: string): void;
  counted(tokens: TokenCount): void;
}

export type Complete = (completion: Completion, hooks: CompletionHooks) => Promise<ModelAnswer>;
