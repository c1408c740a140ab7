import type { ModelAnswer, Payload } from '#contracts';
import type { CallHooks } from '#models';
import type { Attempt } from './executor.js';

/** Ties a model call to its attempt's budget and journal. `kept` gives what is recorded beside the answer. */
export function callHooks(
  attempt: Attempt,
  prompt: object,
  kept: (answer: ModelAnswer | null) => Pick<Payload<'model.called'>, 'request' | 'request_hash' | 'wire'>,
): CallHooks {
  return {
    signal: attempt.signal,
    promptLength: () => JSON.stringify(prompt).length,
    budgetFault: (unpricedModel) => attempt.budgetFault(unpricedModel),
    delta: (text) => attempt.observe({ type: 'node.stream.delta', payload: { text } }),
    record: (call) => attempt.observe({ type: 'model.called', payload: { ...call, ...kept(call.answer) } }),
  };
}
