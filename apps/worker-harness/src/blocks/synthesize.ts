import type { BlockResult, JsonObject } from '#contracts';
import type { Conversation } from '../conversation.js';
import { quoteInTags } from '../quote.js';

/** Runs a `synthesize` block: the prompt is followed by the output of each source block, in tags. */
export async function runSynthesize(
  conversation: Conversation,
  prompt: string,
  schema: JsonObject | undefined,
  sources: JsonObject,
): Promise<BlockResult> {
  const quotedSources = Object.entries(sources).map(([id, output]) => quoteInTags(id, output));
  return { output: await conversation.askForValue([prompt, ...quotedSources].join('\n\n'), schema) };
}
