// Functions that find a value in its event, for `JournalValue`. Each returns undefined for any other event.

import type { Json, JsonObject, RunEvent } from '#contracts';
import type { RecordedAnswer } from './conversation.js';

export function selectInputs({ type, payload }: RunEvent): JsonObject | undefined {
  return type === 'run.created' ? payload.inputs : undefined;
}

export function selectOutputs({ type, payload }: RunEvent): JsonObject | undefined {
  return type === 'run.completed' ? payload.outputs : undefined;
}

export function selectItems({ type, payload }: RunEvent): Json[] | undefined {
  return type === 'node.started' ? payload.items : undefined;
}

export function selectOutput({ type, payload }: RunEvent): Json | undefined {
  const hasOutput = type === 'node.completed' || type === 'node.failed' || type === 'node.iterated';
  return hasOutput ? payload.output : undefined;
}

export function selectResponse({ type, payload }: RunEvent): Json | undefined {
  return type === 'approval.answered' ? payload.response : undefined;
}

export function selectSignalData({ type, payload }: RunEvent): Json | undefined {
  return type === 'signal.received' ? payload.data : undefined;
}

export function selectAnswer({ type, payload }: RunEvent): RecordedAnswer | undefined {
  if (type === 'tool.called') return { answer: { text: payload.result, truncated: false } };
  return type === 'model.called' && payload.answer
    ? { answer: payload.answer, wire: payload.wire }
    : undefined;
}
