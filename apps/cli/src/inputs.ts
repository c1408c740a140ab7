import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { type Json, type JsonObject, PinrunError, isJsonObject, messageOf, parseJson } from '#contracts';
import { decodeText } from '#language';
import { sanitize } from './terminal.js';

/** Resolves an argument to its text: `@file` reads a file, `@-` reads stdin, and `@@x` is "@x". */
export async function readArgument(argument: string): Promise<string> {
  if (!argument.startsWith('@') || argument.startsWith('@@')) return argument.replace(/^@/, '');
  const path = argument.slice(1);
  const bytes = await (path === '-' ? buffer(process.stdin) : readFile(path)).catch((cause: unknown) => {
    throw new PinrunError(
      'REQUEST_INVALID',
      `The file "${path}" cannot be read; check its path, or write "@${argument}" for the text itself.`,
      { cause },
    );
  });
  const { text, error } = decodeText(bytes);
  if (error) throw new PinrunError('REQUEST_INVALID', `${path}:${error.line}: ${error.message}.`);
  return text;
}

/**
 * Parses text as JSON, unless the schema accepts it as text. Invalid JSON also stays text, for the server to reject.
 */
export function parseBySchema(text: string, schema: Json | undefined): Json {
  const { type, enum: choices } = isJsonObject(schema) ? schema : {};
  if ([type].flat().includes('string') || (Array.isArray(choices) && choices.includes(text))) return text;
  try {
    return parseJson(text);
  } catch {
    return text;
  }
}

/** Returns the parser's message, with a line number if there is one. Node 20 reports none for a trailing comma. */
function describeJsonError(text: string, error: unknown): string {
  const lineAt = (offset: number): string => `line ${text.slice(0, offset).split('\n').length}`;
  const withoutStrings = text.replaceAll(/"(?:[^"\\\n]|\\.){0,10000}"/g, (quoted) =>
    '"'.repeat(quoted.length),
  );
  const comma = withoutStrings.search(/,\s*[\]}]/);
  if (comma >= 0) return `${lineAt(comma)} has a trailing comma, which JSON does not allow; remove it`;
  const [, reason, position] = /^(.*?)(?: in JSON)? at position (\d+)/s.exec(messageOf(error)) ?? [];
  return reason === undefined ? messageOf(error) : `${lineAt(Number(position))}: ${reason}`;
}

/**
 * Like `parseBySchema`, for an argument that may name a file. A list or an object must be valid JSON. `name` is used
 * in the error message.
 */
export async function readValue(argument: string, schema: Json | undefined, name: string): Promise<Json> {
  const text = await readArgument(argument);
  const types = [isJsonObject(schema) ? schema['type'] : undefined].flat();
  const structure = types.find((type) => type === 'array' || type === 'object');
  if (structure === undefined || types.includes('string')) return parseBySchema(text, schema);
  try {
    return parseJson(text);
  } catch (cause) {
    const source = /^@[^@]/.test(argument) ? argument.slice(1).replace(/^-$/, 'stdin') : 'its value';
    throw new PinrunError(
      'REQUEST_INVALID',
      sanitize(
        `${name} must be ${structure}, but ${source} is not valid JSON: ${describeJsonError(text, cause)}.`,
      ),
      { cause },
    );
  }
}

/** Parses `-i name=value` arguments by the schemas of the workflow's declared inputs. */
export async function readInputs(pairs: string[], declared: JsonObject): Promise<JsonObject> {
  const inputs = new Map<string, Json>();
  for (const pair of pairs) {
    const [, name, argument = ''] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (!name) throw new PinrunError('REQUEST_INVALID', `"${pair}" is no input; write -i name=value.`);
    if (inputs.has(name))
      throw new PinrunError(
        'REQUEST_INVALID',
        `The input "${name}" is given twice; write a list as JSON, as in -i '${name}=["a", "b"]'.`,
      );
    inputs.set(name, await readValue(argument, declared[name], name));
  }
  return Object.fromEntries(inputs);
}
