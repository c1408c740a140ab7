// Finds the JSON in the answer of a model whose provider does not enforce the schema. Such a model may put reasoning,
// a Markdown code fence or a few sentences around its JSON.

import type { ModelAnswer } from './ipc.js';
import { type Json, tryParseJson } from './json.js';

/** Mistral's models write their tags in square brackets. */
const REASONING_TAG = /<\/?(?:think|thinking|thought|reasoning|seed:think)>|\[\/?THINK\]/g;
/** Also matches the start of an object that is not valid JSON, such as `{pass: true}`, but not `{name}` in a sentence. */
const OBJECT_START = /\{\s*(?:["'}]|\w+\s*:)/;
const TAG_OR_OBJECT = new RegExp(`${REASONING_TAG.source}|${OBJECT_START.source}`, 'g');
/** What may follow an object that is set apart: the end of its line, a fence, or more reasoning. */
const OBJECT_BOUNDARY = new RegExp(`^[ \\t\\r]*(\\n|\`{3}|${REASONING_TAG.source}|$)`);
/** Each invalid object may cost a scan to the end of the text, so their number is limited to keep the time linear. */
const MAX_INVALID_OBJECTS = 8;

const NOT_JSON = 'is not JSON';
const CUT_OFF = 'was cut off by the token limit before its JSON ended; raise max_tokens';

/** The value, or why there is none, as the end of a sentence that starts with "the answer". */
type JsonResult = { value: Json } | { error: string };

/** A valid object, with the text between it and the reasoning or the answer's start, and all the text after it. */
interface Candidate {
  value: Json;
  before: string;
  after: string;
}

function matchFrom(pattern: RegExp, text: string, position: number): RegExpExecArray | null {
  pattern.lastIndex = position;
  return pattern.exec(text);
}

/** Returns the position after the brace that closes the one at `start`, or the end of the text if none does. */
function findObjectEnd(text: string, start: number): number {
  let depth = 0;
  let isInString = false;
  for (let position = start; position < text.length; position++) {
    const character = text[position];
    if (character === '"') isInString = !isInString;
    else if (isInString) position += character === '\\' ? 1 : 0;
    else if (character === '{') depth++;
    else if (character === '}' && --depth === 0) return position + 1;
  }
  return text.length;
}

/** Returns the only object outside the reasoning. A tag in a string of a valid object is part of that string. */
function findOnlyObject(text: string): Candidate | { error: string } {
  let found: Candidate | undefined;
  let objectCount = 0;
  let invalidCount = 0;
  let reasoningEnd = 0;
  let position = 0;
  for (let match; (match = matchFrom(TAG_OR_OBJECT, text, position));) {
    const { 0: token, index: start } = match;
    if (token[1] === '/') {
      // Some chat templates put the opening tag in the prompt, so all that precedes a lone closing tag is reasoning.
      found = undefined;
      objectCount = 0;
      position = reasoningEnd = start + token.length;
    } else if (token[0] !== '{') {
      const closingTag = `${token[0]}/${token.slice(1)}`;
      const closingStart = text.indexOf(closingTag, start);
      if (closingStart === -1) return { error: `ends inside its reasoning, as ${token} is never closed` };
      position = reasoningEnd = closingStart + closingTag.length;
    } else {
      objectCount++;
      position = findObjectEnd(text, start);
      const value = tryParseJson(text.slice(start, position));
      if (value !== undefined) {
        found = { value, before: text.slice(reasoningEnd, start), after: text.slice(position) };
      } else {
        if (++invalidCount > MAX_INVALID_OBJECTS) return { error: NOT_JSON };
        // An invalid object fails the answer unless a tag shows that it was reasoning, so only tags matter from here.
        position = matchFrom(REASONING_TAG, text, start)?.index ?? text.length;
      }
    }
  }
  if (objectCount > 1) return { error: 'holds more than one JSON object, and must hold exactly one' };
  return found ?? { error: NOT_JSON };
}

/** Whether nothing but a code fence surrounds the object. */
function standsAlone({ before, after }: Candidate): boolean {
  return /^(```\w*)?$/.test(before.trim()) && /^(```)?$/.test(after.trim());
}

/**
 * Whether the object is set apart from the text around it, by a fence or by line breaks. An object in the middle of a
 * sentence may be a quotation, and one that precedes a comma or a bracket is part of a larger value.
 */
function standsApart({ before, after }: Candidate): boolean {
  const lineStart = before.slice(before.lastIndexOf('\n') + 1).trim();
  return /(^|:|```\w*)$/.test(lineStart) && OBJECT_BOUNDARY.test(after) && !/^\s*[,\]}]/.test(after);
}

/** Returns the JSON of an answer. It never takes JSON from the model's reasoning, and never picks one of several. */
export function findJson({ text, truncated }: ModelAnswer): JsonResult {
  const value = tryParseJson(text.trim());
  if (value !== undefined) return { value };
  const found = findOnlyObject(text);
  // Text that was cut off may be reasoning whose closing tag never came, or may have gone on to another object.
  if ('value' in found && (truncated ? standsAlone(found) : standsApart(found)))
    return { value: found.value };
  if (truncated) return { error: CUT_OFF };
  return 'error' in found ? found : { error: 'must be a JSON object, with no other text around it' };
}
