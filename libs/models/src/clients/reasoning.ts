// Translates a block's `reasoning` to each vendor's form. A model that cannot stop reasoning gets its lowest level for
// `none`, and a model that is known not to reason gets nothing, so that one block suits every model of an alias.

import type { JsonObject } from '#contracts';
import type { RequestSettings } from '#language';

type Reasoning = RequestSettings['reasoning'];

const CLAUDE_BUDGETS = { low: 2048, medium: 8192, high: 16_384 };
const CLAUDE_MIN_BUDGET = 1024;
const GEMINI_BUDGETS = { low: 1024, medium: 8192, high: 24_576 };
/** The least that every Gemini 2.5 model accepts. Flash-Lite sets it. */
const GEMINI_MIN_BUDGET = 512;
const GEMINI_PRO_MIN_BUDGET = 128;

/** Returns the version in a model's id, such as 4.5 for `claude-sonnet-4-5`. It is NaN if the pattern finds none. */
function versionOf(id: string, pattern: RegExp): number {
  const [, major, minor = 0] = pattern.exec(id) ?? [];
  return Number(`${major}.${minor}`);
}

export function claudeVersionOf(id: string): number {
  return versionOf(id, /claude-(?:[a-z]+-)?(\d+)(?:[-.](\d)(?!\d))?/);
}

/** Leaves half of the token limit for the answer, unless the model's least budget takes more. */
function fitBudget(budget: number, least: number, maxTokens = Infinity): number {
  return Math.max(least, Math.min(budget, Math.floor(maxTokens / 2)));
}

/** Returns the reasoning effort for Chat Completions and the Responses API. An unknown model gets it as written. */
export function openAiEffort(id: string, reasoning: Reasoning): string | undefined {
  const model = id.replace(/^ft:/, '');
  if (/^(chatgpt-|gpt-(3|4|5-chat))/.test(model)) return undefined;
  if (reasoning !== 'none') return reasoning;
  if (/^o\d|^gpt-.*codex|gpt-oss/.test(model)) return 'low';
  const version = versionOf(model, /^gpt-(\d+)(?:\.(\d+))?/);
  if (version === 5) return 'minimal';
  return version >= 6 && !/^gpt-6(-sol|-luna|\.1-terra)/.test(model) ? 'low' : 'none';
}

/** Whether one of OpenAI's reasoning models takes `temperature` and `top_p`. GPT-5.1 and its successors below 6 can. */
export function reasonerTakesSampling(id: string, reasoning: Reasoning): boolean {
  return /^gpt-5\.[1-9]/.test(id) && openAiEffort(id, reasoning) === 'none';
}

/** Claude's thinking, in the form of the AI SDK's provider options. */
interface ClaudeThinking {
  thinking?: { type: 'disabled' | 'adaptive' | 'enabled'; budgetTokens?: number };
  effort?: Reasoning;
}

/** Claude takes an effort from version 4.6 on. Older versions, and other models behind its API, take a budget. */
export function claudeThinking(
  id: string,
  reasoning: Reasoning,
  maxTokens: number | undefined,
): ClaudeThinking {
  const version = claudeVersionOf(id);
  if (!reasoning || version < 3.7) return {};
  if (reasoning === 'none') {
    if (/claude-(fable|mythos)/.test(id)) return { effort: 'low' };
    // Some models from 5.5 on always think. The SDK knows which, and leaves `disabled` out for them.
    return { thinking: { type: 'disabled' }, effort: version >= 5.5 ? 'low' : undefined };
  }
  const takesBudget = version < 4.6 || !id.includes('claude-');
  if (!takesBudget) return { thinking: { type: 'adaptive' }, effort: reasoning };
  const budgetTokens = fitBudget(CLAUDE_BUDGETS[reasoning], CLAUDE_MIN_BUDGET, maxTokens);
  // The budget must be below the token limit.
  return budgetTokens < (maxTokens ?? Infinity) ? { thinking: { type: 'enabled', budgetTokens } } : {};
}

/** Returns Gemini's `thinkingConfig`. Version 2.5 takes a budget, and later ones take a level. */
export function geminiThinking(
  id: string,
  reasoning: Reasoning,
  maxTokens: number | undefined,
): JsonObject | undefined {
  const version = versionOf(id, /gemini-(\d+)(?:\.(\d+))?/);
  if (!reasoning || version < 2.5 || id.includes('gemma-')) return undefined;
  const isPro = id.includes('-pro');
  if (version === 2.5) {
    if (reasoning === 'none') return { thinkingBudget: isPro ? GEMINI_PRO_MIN_BUDGET : 0 };
    return { thinkingBudget: fitBudget(GEMINI_BUDGETS[reasoning], GEMINI_MIN_BUDGET, maxTokens) };
  }
  if (reasoning === 'none') {
    const hasMinimal = id.includes('flash-lite') || (!isPro && version < 3.7);
    return { thinkingLevel: hasMinimal ? 'minimal' : 'low' };
  }
  // Gemini 3 Pro has no medium level.
  return { thinkingLevel: reasoning === 'medium' && isPro && version === 3 ? 'high' : reasoning };
}
