import { type JsonObject, type Thought, type ToolCall, asText } from '#contracts';
import { checkAnswerSize } from '../http/provider-request.js';
import type { ChatDelta } from './chat-chunk.js';
import { ToolCallAssembler } from './chat-tool-calls.js';

/** Assembles a Chat Completions answer from its streamed deltas, for `ChatResponseReader`. */
export class ChatAnswerBuilder {
  text = '';
  isRefusal = false;
  /** The number of characters held so far: text, reasoning and tool calls. */
  size = 0;
  private readonly toolCalls: ToolCallAssembler;
  /** Reasoning text by the field in which it arrived. The server expects it back in the same field. */
  private readonly reasoning: Partial<Record<'reasoning_content' | 'reasoning' | 'thinking', string>> = {};
  /** OpenRouter's `reasoning_details`. */
  private readonly reasoningDetails: JsonObject[] = [];

  constructor(private readonly name: string) {
    this.toolCalls = new ToolCallAssembler(name);
  }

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
    for (const delta of tool_calls ?? []) this.size += this.toolCalls.add(delta);
    this.size += newText.length;
    checkAnswerSize(this.name, this.size);
    return newText;
  }

  /** Like `add`, for a message that came in place of a delta. Each of its tool calls is a call of its own. */
  addMessage(message: ChatDelta): string {
    return this.add({
      ...message,
      tool_calls: message.tool_calls?.map((call, index) => ({ ...call, index })),
    });
  }

  get calls(): ToolCall[] {
    return this.toolCalls.calls;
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
}
