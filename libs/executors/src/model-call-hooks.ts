import type { ModelAnswer, EventPayload } from '#contracts';
import type { ModelCallHooks } from '#models';
import type { Attempt } from './executor.js';

/** The fields of a `model.called` event that the executor supplies. `ModelGateway` supplies the rest. */
type ExecutorFields = Pick<EventPayload<'model.called'>, 'request' | 'request_hash' | 'wire'>;

/**
 * Connects a model call to its attempt's budget and journal. `prompt` is used only for its length, to estimate tokens.
 * `getExecutorFields` is called for each request that was sent, with null if there was no answer.
 */
export function createModelCallHooks(
  attempt: Attempt,
  prompt: object,
  getExecutorFields: (answer: ModelAnswer | null) => ExecutorFields,
): ModelCallHooks {
  return {
    signal: attempt.signal,
    promptLength: () => JSON.stringify(prompt).length,
    findBudgetError: (unpricedModel) => attempt.findBudgetError(unpricedModel),
    onDelta: (text) => attempt.observe({ type: 'node.stream.delta', payload: { text } }),
    recordCall: (call) =>
      attempt.observe({ type: 'model.called', payload: { ...call, ...getExecutorFields(call.answer) } }),
  };
}
