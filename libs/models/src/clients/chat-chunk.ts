import * as z from 'zod';
import { jsonObjectSchema } from '#contracts';

const text = z.string().nullish();
const count = z.number().nullish();

const toolCallDeltaSchema = z.object({
  index: count,
  id: z.union([z.string(), z.number()]).nullish(),
  // Some builds of llama.cpp send the arguments as an object, and not as JSON text.
  function: z.object({ name: text, arguments: z.unknown().optional() }).nullish(),
  /** Gemini's thought signature. */
  extra_content: jsonObjectSchema.nullish(),
});

const contentPartSchema = z.object({
  type: z.string(),
  text,
  thinking: z.array(z.object({ text })).catch([]),
});

const deltaSchema = z.object({
  // Mistral sends a list of parts, which includes its reasoning.
  content: z.union([z.string(), z.array(contentPartSchema)]).nullish(),
  refusal: z.unknown().optional(),
  reasoning_content: text,
  /** vLLM's and Ollama's name for `reasoning_content`. */
  reasoning: text.catch(undefined),
  reasoning_details: z.array(jsonObjectSchema).nullish(),
  tool_calls: z.array(toolCallDeltaSchema).nullish(),
});

const usageSchema = z.object({
  prompt_tokens: count,
  completion_tokens: count,
  total_tokens: count,
  prompt_tokens_details: z.object({ cached_tokens: count, cache_write_tokens: count }).nullish(),
});

const choiceSchema = z.object({
  delta: deltaSchema.nullish(),
  /** What a server that does not stream sends in place of `delta`. */
  message: deltaSchema.nullish().catch(undefined),
  finish_reason: text,
  /** Moonshot's place for the usage. */
  usage: usageSchema.nullish().catch(undefined),
});

/**
 * One event of a Chat Completions stream, or a whole response. The schema allows for the fields that compatible servers
 * add to OpenAI's format or omit from it.
 */
export const chunkSchema = z.object({
  choices: z.array(choiceSchema).nullish(),
  usage: usageSchema.nullish(),
  /** Groq's place for the usage, and for the reason why it stopped a stream early. */
  x_groq: z.object({ usage: usageSchema.nullish(), error: text }).nullish().catch(undefined),
  error: z.unknown().optional(),
  object: text,
});

export type ChatChunk = z.infer<typeof chunkSchema>;
export type ToolCallDelta = z.infer<typeof toolCallDeltaSchema>;
export type ChatDelta = z.infer<typeof deltaSchema>;
export type ChatUsage = z.infer<typeof usageSchema>;
