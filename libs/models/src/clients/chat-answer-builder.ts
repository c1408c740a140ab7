import { randomBytes } from 'node:crypto';
import { type JsonObject, type Thought, type ToolCall, asText } from '#contracts';
import { checkAnswerSize } from '../http/provider-request.js';
import type { ChatDelta, ToolCallDelta } from './chat-chunk.js';

function isCompleteJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** Assembles a Chat Completions answer from its streamed deltas, for `completeChat`. */
export class ChatAnswerBuilder {
  text = '';
  isRefusal = false;
  /** The number of characters held so far: text, reasoning and tool calls. */
  size = 0;
  private readonly toolCalls: { index: ToolCallDelta['index']; call: ToolCall }[] = [];
  /** Reasoning text by the field in which it arrived. The server expects it back in the same field. */
  private readonly reasoning: Partial<Record<'reasoning_content' | 'reasoning' | 'thinking', string>> = {};
  /** OpenRouter's `reasoning_details`. */
  private readonly reasoningDetails: JsonObject[] = [];

  constructor(private readonly name: string) {}

  /** Adds a delta to the answer, and returns the new text in it. Throws if the answer grows too large. */
  add({ content, refusal, reasoning, reasoning_content, reasoning_details, tool_calls }: ChatDelta): string {
    let newText = Array.isArray(content)
      ? content.map((part) => (part.type === 'text' ? part.text : '')).join('')
      : (content ?? '');
    if (typeof refusal === 'string' && refusal !== '') {
      this.isRefusal = true;
      newText += refusal;
    }
    this.text += newText;
    this.addReasoning('reasoning_content', reasoning_content);
    this.addReasoning('reasoning', reasoning);
    for (const part of Array.isArray(content) ? content : [])
      for (const { text } of part.thinking) this.addReasoning('thinking', text);
    for (const detail of reasoning_details ?? []) this.addReasoningDetail(detail);
    for (const delta of tool_calls ?? []) this.addToolCallDelta(delta);
    this.size += newText.length;
    checkAnswerSize(this.name, this.size);
    return newText;
  }

  /** The tool calls that have a name. An id is generated where the server sent none, or a duplicate. */
  get calls(): ToolCall[] {
    const takenIds = new Set(['']);
    const calls = this.toolCalls.map(({ call }) => {
      const id = takenIds.has(call.id) ? `call_${randomBytes(8).toString('hex')}` : call.id;
      takenIds.add(id);
      return { ...call, id };
    });
    return calls.filter((call) => call.name.trim() !== '');
  }

  /**
   * The reasoning to send back with the tool results. DeepSeek rejects a tool result without the `reasoning_content`
   * that preceded it, and OpenRouter needs its `reasoning_details`.
   */
  get thoughts(): Thought[] {
    const { reasoning, ...others } = this.reasoning;
    // OpenRouter's `reasoning` repeats its details, without their signatures.
    const data: JsonObject =
      this.reasoningDetails.length > 0
        ? { ...others, reasoning_details: this.reasoningDetails }
        : { ...others, ...(reasoning && { reasoning }) };
    return Object.keys(data).length > 0
      ? [{ text: '', calls_before: 0, provider_data: { [this.name]: data } }]
      : [];
  }

  private addReasoning(
    field: keyof ChatAnswerBuilder['reasoning'],
    newText: string | null | undefined,
  ): void {
    if (typeof newText !== 'string') return;
    this.reasoning[field] = (this.reasoning[field] ?? '') + newText;
    this.size += newText.length;
  }

  /** Joins consecutive fragments of one text, because the signature that follows them covers the whole text. */
  private addReasoningDetail(detail: JsonObject): void {
    const last = this.reasoningDetails.at(-1);
    const { type, index, text, signature } = detail;
    if (type === 'reasoning.text' && last?.['type'] === type && last['index'] === index) {
      last['text'] = asText(last['text']) + asText(text);
      if (signature) last['signature'] = signature;
      this.size += asText(text).length;
    } else {
      this.reasoningDetails.push(detail);
      this.size += JSON.stringify(detail).length;
    }
  }

  private addToolCallDelta(delta: ToolCallDelta): void {
    const { index, id, function: functionDelta, extra_content } = delta;
    let call = this.findContinuedCall(delta);
    if (!call) {
      call = { id: '', name: '', arguments: '' };
      this.toolCalls.push({ index, call });
    }
    call.id ||= id ?? '';
    call.name ||= functionDelta?.name ?? '';
    call.arguments += functionDelta?.arguments ?? '';
    if (extra_content) call.provider_data = { [this.name]: { extra_content } };
    this.size += 1 + (functionDelta?.arguments?.length ?? 0);
  }

  /**
   * Returns the tool call that a delta continues, or undefined if the delta starts a new call. OpenAI identifies calls
   * by `index`, but Gemini sends no index, and some servers use the same one for every call.
   */
  private findContinuedCall({ index, id, function: functionDelta }: ToolCallDelta): ToolCall | undefined {
    const candidates = this.toolCalls.filter((each) => typeof index !== 'number' || each.index === index);
    const call = (candidates.findLast((each) => each.call.id === id) ?? candidates.at(-1))?.call;
    if (!call?.name || !functionDelta?.name) return call;
    // The delta has a name too: either it starts a new call, or the server repeats the name in every delta.
    const hasOtherId = id && call.id && id !== call.id;
    const followsCompleteCall =
      isCompleteJson(call.arguments) && (hasOtherId || functionDelta.arguments?.trim());
    const followsCallWithoutArguments = hasOtherId && call.arguments === '';
    const startsNewCall =
      functionDelta.name !== call.name || followsCompleteCall || followsCallWithoutArguments;
    return startsNewCall ? undefined : call;
  }
}
