import type { BlockResult, LlmRequest } from '#contracts';
import { runGate } from './blocks/gate.js';
import { runLinear } from './blocks/linear.js';
import { runSynthesize } from './blocks/synthesize.js';
import { Conversation, type HostClient, InvalidAnswerError } from './conversation.js';

/** Runs one attempt of an LLM block. An answer in the wrong form is returned as a `violation`, and not thrown. */
export async function runBlock(request: LlmRequest, host: HostClient): Promise<BlockResult> {
  const conversation = new Conversation(request, host);
  const { job, prompt, schema } = request;
  try {
    switch (job.type) {
      case 'linear':
        return await runLinear(conversation, prompt, schema, job.exits);
      case 'gate':
        return await runGate(conversation, prompt, job.subject);
      case 'synthesize':
        return await runSynthesize(conversation, prompt, schema, job.sources);
    }
  } catch (error) {
    if (error instanceof InvalidAnswerError) return { output: error.answer, violation: error.message };
    throw error;
  }
}
