import type { EventPayload } from '#contracts';
import type { ModelCallHooks } from '#models';
import type { Attempt } from './executor.js';

/** Describes a model call for the journal. `ModelGateway` supplies the rest of its events. */
interface CallDescription extends Pick<EventPayload<'model.called'>, 'request' | 'request_hash'> {
  /** The call's number in the tool loop of an LLM block. An agent's calls have none. */
  step?: number;
  /** Everything that is sent to the model. It is used only for its length, to estimate tokens. */
  prompt: object;
  maxTokens: number | undefined;
  /** For an agent: returns the answer in the provider's own format. It is called once there is an answer. */
  encodeWire?: () => string;
}

/** Connects a model call to its attempt's budget and journal. */
export function createModelCallHooks(attempt: Attempt, description: CallDescription): ModelCallHooks {
  const { request, request_hash, step, prompt, maxTokens, encodeWire } = description;
  return {
    signal: attempt.signal,
    // An agent cannot be suspended, as its own work would be lost.
    suspension: step === undefined ? undefined : attempt.suspension,
    treeId: attempt.treeId,
    budget: attempt.budget,
    maxTokens,
    policy: () => attempt.callPolicy(),
    promptLength: () => JSON.stringify(prompt).length,
    onDelta: (text) => attempt.observe({ type: 'node.stream.delta', payload: { text } }),
    recordWait: (payload) => attempt.observe({ type: 'model.waiting', payload }),
    recordStart: ({ model, free }) => {
      attempt.observe({ type: 'model.started', payload: { model, request_hash, step, free } });
      return attempt.durable();
    },
    recordCall: (call) => {
      const wire = call.answer ? encodeWire?.() : undefined;
      attempt.observe({ type: 'model.called', payload: { ...call, request, request_hash, wire } });
    },
  };
}
