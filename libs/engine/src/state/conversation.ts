// The part of the fold that follows a node's model and tool calls. With it, an attempt that was cut off goes on from
// its last recorded call, and a wait for a provider keeps its time limit across a restart.

import type { EventPayload, ModelAnswer } from '#contracts';
import type { JournalValue } from './journal-value.js';
import { selectAnswer } from './selectors.js';
import { type FoldEvent, referToValue } from './storage.js';
import type { NodeState } from './types.js';

/** A journalled answer to a model call. For a tool call, `answer.text` is the tool's result. */
export interface RecordedAnswer {
  answer: ModelAnswer;
  /** For an agent: the answer in the provider's own format, as in the `model.called` event. */
  wire?: string;
}

/** What an unfinished node knows about its calls so far. It is created on first use. */
export interface ConversationState {
  /** The attempt in which the conversation began. A retry that is meant to get another answer begins a new one. */
  firstAttempt: number;
  /** The answers to its model and tool calls, by request hash. */
  answers: Map<string, JournalValue<RecordedAnswer>>;
  /** The request hash of each step of the tool loop so far. */
  requestHashes: string[];
  /** The models that took a request and then timed out. The one that did so last is at the end. */
  stalledModels: string[];
  /** When each busy model may be asked again, by its own word. */
  retryTimes: Record<string, number>;
  /** How long the current call has waited for busy providers. */
  throttledMs: number;
}

function conversationOf(node: NodeState): ConversationState {
  return (node.conversation ??= {
    firstAttempt: 1,
    answers: new Map(),
    requestHashes: [],
    stalledModels: [],
    retryTimes: {},
    throttledMs: 0,
  });
}

/** Forgets the calls so far, so that the next attempt asks afresh. */
export function restartConversation(node: NodeState): void {
  if (!node.conversation) return;
  node.conversation = {
    ...node.conversation,
    firstAttempt: node.attempt + 1,
    answers: new Map(),
    requestHashes: [],
  };
}

/** Keeps the answer to a call. It may arrive after its attempt has timed out, and the next attempt then uses it. */
export function recordAnswer(
  node: NodeState,
  call: { attempt: number; request_hash: string },
  event: FoldEvent,
): void {
  if (node.finishedAt !== undefined) return;
  const { firstAttempt, answers } = conversationOf(node);
  if (call.attempt >= firstAttempt)
    answers.set(call.request_hash, referToValue(node.run, event, selectAnswer));
}

function markStalled(node: NodeState, model: string): void {
  const conversation = conversationOf(node);
  conversation.stalledModels = [...conversation.stalledModels.filter((each) => each !== model), model];
}

export function applyCallStart(node: NodeState, started: EventPayload<'model.started'>): void {
  (node.openCalls ??= []).push(started);
  if (started.step !== undefined) conversationOf(node).requestHashes[started.step - 1] = started.request_hash;
}

export function applyCallEnd(node: NodeState, call: EventPayload<'model.called'>, event: FoldEvent): void {
  const stillOpen = node.openCalls?.filter(({ request_hash }) => request_hash !== call.request_hash);
  node.openCalls = stillOpen?.length ? stillOpen : undefined;
  if (node.finishedAt !== undefined) return;
  if (call.cut_off_by === 'idle_timeout') markStalled(node, call.model);
  if (call.retry_after_ms) conversationOf(node).retryTimes[call.model] = event.at + call.retry_after_ms;
  if (!call.answer) return;
  recordAnswer(node, call, event);
  conversationOf(node).throttledMs = 0;
}

export function applyThrottling(node: NodeState, delayMs: number): void {
  conversationOf(node).throttledMs += delayMs;
}

/** When an attempt times out, the models that it was waiting for count as stalled. */
export function applyTimeout(node: NodeState): void {
  for (const { model } of node.openCalls ?? []) markStalled(node, model);
}
