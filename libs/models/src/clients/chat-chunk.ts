import * as z from 'zod';
import { jsonObjectSchema } from '#contracts';

const text = z.string().nullish();
const count = z.number().nullish();

const callPieceSchema = z.object({
  index: count,
  id: text,
  function: z.object({ name: text, arguments: text }).nullish(),
  /** Gemini's thought signature. */
  extra_content: jsonObjectSchema.nullish(),
});

const partSchema = z.object({ type: z.string(), text, thinking: z.array(z.object({ text })).catch([]) });

const deltaSchema = z.object({
  // Mistral sends a list of parts, its thinking among them.
  content: z.union([z.string(), z.array(partSchema)]).nullish(),
  refusal: z.unknown().optional(),
  reasoning_content: text,
  /** vLLM's and Ollama's name for it. */
  reasoning: text.catch(undefined),
  reasoning_details: z.array(jsonObjectSchema).nullish(),
  tool_calls: z.array(callPieceSchema).nullish(),
});

const usageSchema = z.object({
  prompt_tokens: count,
  completion_tokens: count,
  total_tokens: count,
  prompt_tokens_details: z.object({ cached_tokens: count, cache_write_tokens: count }).nullish(),
});

/** One event of a Chat Completions stream, with what other servers add to OpenAI's format or leave out of it. */
export const chunkSchema = z.object({
  choices: z.array(z.object({ delta: deltaSchema.nullish(), finish_reason: text })).nullish(),
  usage: usageSchema.nullish(),
  error: z.unknown().optional(),
  object: text,
});

export type CallPiece = z.infer<typeof callPieceSchema>;
export type ChatDelta = z.infer<typeof deltaSchema>;
export type ChatUsage = z.infer<typeof usageSchema>;
