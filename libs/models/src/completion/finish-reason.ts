import { Failure, type ModelAnswer, type Thought, type ToolCall } from '#contracts';

/** Why an answer ended, according to the provider. `reason` is the provider's own term, for error messages. */
export interface FinishReason {
  kind: 'complete' | 'truncated' | 'refused' | 'failed';
  reason: string;
}

export function incompleteStreamFailure(name: string): Failure {
  return new Failure('network_error', `the answer of ${name} broke off before its end`);
}

export function refusalFailure(name: string, reason: string): Failure {
  return new Failure('model_refused', `${name} refused to answer (${reason})`);
}

/**
 * Builds the answer from the content that was received. Throws if the model refused or failed, returned nothing, or
 * reached its token limit in a tool call.
 */
export function buildAnswer(
  name: string,
  { kind, reason }: FinishReason,
  { text, calls, thoughts }: { text: string; calls: ToolCall[]; thoughts: Thought[] },
): ModelAnswer {
  if (kind === 'refused') throw refusalFailure(name, reason);
  if (kind === 'failed')
    throw new Failure('provider_error', `${name} could not finish its answer (${reason})`);
  const truncated = kind === 'truncated';
  if (calls.length > 0) {
    // A call that was cut off before its arguments began would look like a call without arguments.
    if (truncated)
      throw new Failure('limit_exceeded', `${name} reached its token limit in a tool call; raise max_tokens`);
    return { text, truncated, tool_calls: calls, ...(thoughts.length > 0 && { thoughts }) };
  }
  if (text.trim() !== '') return { text, truncated };
  throw truncated
    ? new Failure(
        'limit_exceeded',
        `${name} reached its token limit before it wrote any text; raise max_tokens, which its reasoning counts against`,
      )
    : new Failure('provider_error', `${name} gave an empty answer (${reason})`);
}
