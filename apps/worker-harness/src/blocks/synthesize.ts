import type { BlockResult, JsonObject } from '#contracts';
import type { Conversation } from '../conversation.js';
import { quote } from '../quote.js';

export async function synthesize(
  conversation: Conversation,
  prompt: string,
  schema: JsonObject | undefined,
  sources: JsonObject,
): Promise<BlockResult> {
  const material = Object.entries(sources).map(([id, output]) => quote(id, output));
  return { output: await conversation.answer([prompt, ...material].join('\n\n'), schema) };
}
