import { randomBytes } from 'node:crypto';
import { type ToolCall, asText, isJsonObject, tryParseJson } from '#contracts';
import type { ToolDescription } from '../completion/completion.js';
import type { ToolCallDelta } from './chat-chunk.js';

/** A tool call that is still arriving. */
interface PartialCall {
  index: ToolCallDelta['index'];
  call: ToolCall;
  /** The last piece of the arguments that was not blank. */
  lastPiece: string;
}

function isCompleteJson(text: string): boolean {
  return tryParseJson(text) !== undefined;
}

function isObjectText(text: string): boolean {
  return isJsonObject(tryParseJson(text));
}

function withoutSpaces(text: string): string {
  return text.replaceAll(/\s+/g, '');
}

/**
 * Returns a call's arguments, repaired where a server is known to garble them and only one reading is possible. Any
 * other text is returned as it is, and the model is then told that it is not a JSON object.
 */
function repairArguments({ call: { arguments: text }, lastPiece }: PartialCall): string {
  const value = tryParseJson(text);
  if (value === null) return '{}';
  // vLLM encodes the arguments twice if the model wrote them as a string.
  if (typeof value === 'string' && isObjectText(value)) return value;
  if (value !== undefined) return text;
  // Gemini may send an empty object as a placeholder before the arguments.
  if (text.startsWith('{}') && isObjectText(text.slice(2))) return text.slice(2);
  // vLLM may end by sending all the arguments again, after some or all of them.
  const earlierPieces = text.slice(0, text.lastIndexOf(lastPiece));
  const isRepeat =
    isObjectText(lastPiece) && withoutSpaces(lastPiece).startsWith(withoutSpaces(earlierPieces));
  return isRepeat ? lastPiece : text;
}

/** Whether a delta with a name starts a new call. It may also repeat the name of the call so far, or continue it. */
function startsNewCall(call: ToolCall, id: string, name: string, piece: string): boolean {
  // LM Studio may send a name in pieces, of which only the first has an id.
  if (name !== call.name) return id !== '' || call.id === '' || call.arguments !== '';
  const hasBothIds = id !== '' && call.id !== '';
  const hasOtherId = hasBothIds && id !== call.id;
  // Some servers give every delta an id of its own, so a new id with only a part of the arguments is no new call.
  if (call.arguments === '') return hasOtherId && (piece === '' || isCompleteJson(piece));
  if (!isCompleteJson(call.arguments)) return false;
  const restatesCall =
    hasBothIds && (call.arguments === '{}' || withoutSpaces(call.arguments) === withoutSpaces(piece));
  return hasOtherId || (piece.trim() !== '' && !restatesCall);
}

/** Whether a call has all its arguments, for an answer that does not say why it ended. */
export function isWholeCall(call: ToolCall, tools: ToolDescription[]): boolean {
  if (call.arguments.trim() !== '') return isCompleteJson(call.arguments);
  // A call that was cut off before its arguments began looks like a call without arguments.
  const properties = tools.find(({ name }) => name === call.name)?.parameters['properties'];
  return Object.keys(properties ?? {}).length === 0;
}

/** Assembles the tool calls of a Chat Completions answer from their deltas, for `ChatAnswerBuilder`. */
export class ToolCallAssembler {
  private readonly partialCalls: PartialCall[] = [];

  constructor(private readonly modelName: string) {}

  /** Adds a delta, and returns by how many characters the calls have grown. */
  add({ index, id: sentId, function: functionDelta, extra_content }: ToolCallDelta): number {
    const id = asText(sentId);
    const name = functionDelta?.name ?? '';
    const piece = asText(functionDelta?.arguments);
    // OpenAI identifies calls by `index`, but Gemini sends no index, and some servers use the same one for every call.
    const candidates = this.partialCalls.filter((each) => typeof index !== 'number' || each.index === index);
    let partial = candidates.findLast((each) => id !== '' && each.call.id === id) ?? candidates.at(-1);
    if (!partial || (partial.call.name && name && startsNewCall(partial.call, id, name, piece))) {
      partial = { index, call: { id: '', name: '', arguments: '' }, lastPiece: '' };
      this.partialCalls.push(partial);
    }
    const { call } = partial;
    call.id ||= id;
    if (name !== call.name) call.name += name;
    call.arguments += piece;
    if (piece.trim() !== '') partial.lastPiece = piece;
    if (extra_content) call.provider_data = { [this.modelName]: { extra_content } };
    return 1 + name.length + piece.length;
  }

  /** The tool calls that have a name. An id is generated where the server sent none, or a duplicate. */
  get calls(): ToolCall[] {
    const takenIds = new Set(['']);
    const calls = this.partialCalls.map((partial) => {
      const id = takenIds.has(partial.call.id) ? `call_${randomBytes(8).toString('hex')}` : partial.call.id;
      takenIds.add(id);
      return { ...partial.call, id, arguments: repairArguments(partial) };
    });
    return calls.filter((call) => call.name.trim() !== '');
  }
}
