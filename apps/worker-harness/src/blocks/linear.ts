import type { BlockResult, JsonObject } from '#contracts';
import { type Conversation, InvalidAnswerError } from '../conversation.js';

/** Runs a `linear` block: one prompt and one answer. If the block has exits, the model also chooses one of them. */
export async function runLinear(
  conversation: Conversation,
  prompt: string,
  schema: JsonObject | undefined,
  exits: Record<string, string> | undefined,
): Promise<BlockResult> {
  if (!exits) return { output: await conversation.askForValue(prompt, schema) };

  const names = Object.keys(exits);
  const choices = names.map((name) => `- ${name}: ${exits[name]}`).join('\n');
  const reply = await conversation.askForFields(
    `${prompt}\n\nGive your answer, and choose one exit:\n${choices}`,
    {
      answer: schema ?? { type: 'string' },
      exit: { type: 'string', enum: names },
    },
  );
  const { answer = null, exit } = reply;
  if (typeof exit === 'string' && names.includes(exit)) return { output: answer, exit };
  throw new InvalidAnswerError(
    `"exit" must be one of: ${names.join(', ').slice(0, 900)}`,
    JSON.stringify(reply),
  );
}
