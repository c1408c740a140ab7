import { Failure, type ModelAnswer, type Thought, type ToolCall } from '#contracts';

/** How the provider says that its answer ended. `reason` is its own word for it. */
export interface Ending {
  kind: 'whole' | 'cut' | 'refused' | 'failed';
  reason: string;
}

export function brokeOff(name: string): Failure {
  return new Failure('network_error', `the answer of ${name} broke off before its end`);
}

export function refused(name: string, reason: string): Failure {
  return new Failure('model_refused', `${name} refused to answer (${reason})`);
}

/** Throws unless what came is an answer to go on with. */
export function answerOf(
  name: string,
  { kind, reason }: Ending,
  { text, calls, thoughts }: { text: string; calls: ToolCall[]; thoughts: Thought[] },
): ModelAnswer {
  if (kind === 'refused') throw refused(name, reason);
  if (kind === 'failed')
    throw new Failure('provider_error', `${name} could not finish its answer (${reason})`);
  const truncated = kind === 'cut';
  if (calls.length > 0) {
    // Arguments that were cut before their first character would read as a call without any.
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
