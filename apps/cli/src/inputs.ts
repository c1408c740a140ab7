import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { type Json, type JsonObject, PinrunError, isJsonObject, messageOf, parseJson } from '#contracts';
import { decodeText } from '#language';
import { harmless } from './terminal.js';

/** `@file` is the file's text, `@-` is stdin, and `@@x` is "@x". */
export async function readArgument(written: string): Promise<string> {
  if (!written.startsWith('@') || written.startsWith('@@')) return written.replace(/^@/, '');
  const path = written.slice(1);
  const bytes = await (path === '-' ? buffer(process.stdin) : readFile(path)).catch((cause: unknown) => {
    throw new PinrunError(
      'REQUEST_INVALID',
      `The file "${path}" cannot be read; check its path, or write "@${written}" for the text itself.`,
      { cause },
    );
  });
  const { text, fault } = decodeText(bytes);
  if (fault) throw new PinrunError('REQUEST_INVALID', `${path}:${fault.line}: ${fault.message}.`);
  return text;
}

/** Text stays text where the schema takes it. What cannot be converted stays text too, for the server to refuse. */
export function convert(text: string, schema: Json | undefined): Json {
  const { type, enum: choices } = isJsonObject(schema) ? schema : {};
  if ([type].flat().includes('string') || (Array.isArray(choices) && choices.includes(text))) return text;
  try {
    return parseJson(text);
  } catch {
    return text;
  }
}

/** The parser's reason, with a line if there is one; Node 20 gives none for a comma at the end of a list. */
function jsonErrorOf(text: string, error: unknown): string {
  const lineAt = (offset: number): string => `line ${text.slice(0, offset).split('\n').length}`;
  const withoutTexts = text.replaceAll(/"(?:[^"\\\n]|\\.){0,10000}"/g, (quoted) => '"'.repeat(quoted.length));
  const comma = withoutTexts.search(/,\s*[\]}]/);
  if (comma >= 0) return `${lineAt(comma)} has a trailing comma, which JSON does not allow; remove it`;
  const [, reason, position] = /^(.*?)(?: in JSON)? at position (\d+)/s.exec(messageOf(error)) ?? [];
  return reason === undefined ? messageOf(error) : `${lineAt(Number(position))}: ${reason}`;
}

/** As `convert`, for an argument that may name a file. A list or an object must be JSON. `name` is for the error. */
export async function readValue(written: string, schema: Json | undefined, name: string): Promise<Json> {
  const text = await readArgument(written);
  const types = [isJsonObject(schema) ? schema['type'] : undefined].flat();
  const structure = types.find((type) => type === 'array' || type === 'object');
  if (structure === undefined || types.includes('string')) return convert(text, schema);
  try {
    return parseJson(text);
  } catch (cause) {
    const source = /^@[^@]/.test(written) ? written.slice(1).replace(/^-$/, 'stdin') : 'its value';
    throw new PinrunError(
      'REQUEST_INVALID',
      harmless(`${name} must be ${structure}, but ${source} is not valid JSON: ${jsonErrorOf(text, cause)}.`),
      { cause },
    );
  }
}

export async function readInputs(pairs: string[], declared: JsonObject): Promise<JsonObject> {
  const inputs = new Map<string, Json>();
  for (const pair of pairs) {
    const [, name, written = ''] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (!name) throw new PinrunError('REQUEST_INVALID', `"${pair}" is no input; write -i name=value.`);
    if (inputs.has(name))
      throw new PinrunError(
        'REQUEST_INVALID',
        `The input "${name}" is given twice; write a list as JSON, as in -i '${name}=["a", "b"]'.`,
      );
    inputs.set(name, await readValue(written, declared[name], name));
  }
  return Object.fromEntries(inputs);
}
