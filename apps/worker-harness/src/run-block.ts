import type { BlockResult, LlmRequest } from '#contracts';
import { gate } from './blocks/gate.js';
import { linear } from './blocks/linear.js';
import { synthesize } from './blocks/synthesize.js';
import { Conversation, type Host, Unreadable } from './conversation.js';

export async function runBlock(request: LlmRequest, host: Host): Promise<BlockResult> {
  const conversation = new Conversation(request, host);
  const { job, prompt, schema } = request;
  try {
    switch (job.type) {
      case 'linear':
        return await linear(conversation, prompt, schema, job.exits);
      case 'gate':
        return await gate(conversation, prompt, job.subject);
      case 'synthesize':
        return await synthesize(conversation, prompt, schema, job.sources);
    }
  } catch (error) {
    if (error instanceof Unreadable) return { output: error.answer, violation: error.message };
    throw error;
  }
}
