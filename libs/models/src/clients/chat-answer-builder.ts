import { randomBytes } from 'node:crypto';
import { type JsonObject, type Thought, type ToolCall, asText } from '#contracts';
import type { CallPiece, ChatDelta } from './chat-chunk.js';
import { checkSize } from '../http/provider-request.js';

function isWholeJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** A Chat Completions answer, put together from its deltas. */
export class ChatAnswer {
  text = '';
  isRefusal = false;
  /** In characters, of all that is held. */
  size = 0;
  private readonly pieces: { index: CallPiece['index']; call: ToolCall }[] = [];
  /** By the name under which it came, which is the one that its server reads. */
  private readonly reasoning: Partial<Record<'reasoning_content' | 'reasoning' | 'thinking', string>> = {};
  private readonly details: JsonObject[] = [];

  constructor(private readonly name: string) {}

  /** Gives the text that the delta adds. */
  add({ content, refusal, reasoning, reasoning_content, reasoning_details, tool_calls }: ChatDelta): string {
    let more = Array.isArray(content)
      ? content.map((part) => (part.type === 'text' ? part.text : '')).join('')
      : (content ?? '');
    if (typeof refusal === 'string' && refusal !== '') {
      this.isRefusal = true;
      more += refusal;
    }
    this.text += more;
    this.addReasoning('reasoning_content', reasoning_content);
    this.addReasoning('reasoning', reasoning);
    for (const part of Array.isArray(content) ? content : [])
      for (const { text } of part.thinking) this.addReasoning('thinking', text);
    for (const detail of reasoning_details ?? []) this.addDetail(detail);
    for (const piece of tool_calls ?? []) this.addPiece(piece);
    checkSize(this.name, (this.size += more.length));
    return more;
  }

  /** Each with an id of its own, which not every server gives. */
  get calls(): ToolCall[] {
    const ids = new Set(['']);
    const calls = this.pieces.map(({ call }) => {
      const id = ids.has(call.id) ? `call_${randomBytes(8).toString('hex')}` : call.id;
      ids.add(id);
      return { ...call, id };
    });
    return calls.filter((call) => call.name.trim() !== '');
  }

  /** DeepSeek rejects a tool's result without the `reasoning_content` before it; OpenRouter needs its details. */
  get thoughts(): Thought[] {
    const { reasoning, ...others } = this.reasoning;
    // OpenRouter's `reasoning` repeats its details, without their signatures.
    const data: JsonObject =
      this.details.length > 0
        ? { ...others, reasoning_details: this.details }
        : { ...others, ...(reasoning && { reasoning }) };
    return Object.keys(data).length > 0
      ? [{ text: '', calls_before: 0, provider_data: { [this.name]: data } }]
      : [];
  }

  private addReasoning(field: keyof ChatAnswer['reasoning'], more: string | null | undefined): void {
    if (typeof more !== 'string') return;
    this.reasoning[field] = (this.reasoning[field] ?? '') + more;
    this.size += more.length;
  }

  /** A signature covers a whole text, which comes in fragments before it. */
  private addDetail(detail: JsonObject): void {
    const last = this.details.at(-1);
    const { type, index, text, signature } = detail;
    if (type === 'reasoning.text' && last?.['type'] === type && last['index'] === index) {
      last['text'] = asText(last['text']) + asText(text);
      if (signature) last['signature'] = signature;
      this.size += asText(text).length;
    } else {
      this.details.push(detail);
      this.size += JSON.stringify(detail).length;
    }
  }

  private addPiece(piece: CallPiece): void {
    const { index, id, function: part, extra_content } = piece;
    let call = this.continuedBy(piece);
    if (!call) this.pieces.push({ index, call: (call = { id: '', name: '', arguments: '' }) });
    call.id ||= id ?? '';
    call.name ||= part?.name ?? '';
    call.arguments += part?.arguments ?? '';
    if (extra_content) call.provider_data = { [this.name]: { extra_content } };
    this.size += 1 + (part?.arguments?.length ?? 0);
  }

  /** OpenAI tells calls apart by `index`. Gemini sends none, and some servers give every call the same. */
  private continuedBy({ index, id, function: part }: CallPiece): ToolCall | undefined {
    const candidates = this.pieces.filter((each) => typeof index !== 'number' || each.index === index);
    const call = (candidates.findLast((each) => each.call.id === id) ?? candidates.at(-1))?.call;
    if (!call?.name || !part?.name) return call;
    const isAnother = id && call.id && id !== call.id;
    const isOver = isWholeJson(call.arguments) && (isAnother || part.arguments?.trim());
    return part.name !== call.name || isOver || (isAnother && call.arguments === '') ? undefined : call;
  }
}
