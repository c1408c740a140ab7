import { readFileSync } from 'node:fs';
import { parse } from 'dotenv';
import { PinrunError, messageOf } from '#contracts';
import { decodeText } from '#language';
import type { Settings } from './environment.js';

/** Replaces a "#" that dotenv must not see. Text from `decodeText` never contains a NUL, so this cannot clash. */
const HASH_PLACEHOLDER = '\0';

/** Matches `NAME=value`. The value is either in quotes, and may then span lines, or is the rest of the line. */
const ASSIGNMENT = /^[ \t]*(?:export[ \t]+)?[\w.-]+[ \t]*=[ \t]*(?:(["'`])(?:\\\1|(?!\1)[^])*\1|.*)/gm;

/**
 * Parses an env file so that, as in a shell, a "#" begins a comment only at the start of a word. By itself, dotenv would
 * cut `TOKEN=pass#word` at the "#".
 */
function parseKeepingHashes(text: string): NodeJS.ProcessEnv {
  const masked = text.replaceAll(ASSIGNMENT, (assignment: string, quote: string | undefined) =>
    quote ? assignment : assignment.replaceAll(/(?<=\S)#/g, HASH_PLACEHOLDER),
  );
  // dotenv is used because Node's own parser loses the variable that follows a line of spaces.
  return Object.fromEntries(
    Object.entries(parse(masked)).map(([name, value]) => [name, value.replaceAll(HASH_PLACEHOLDER, '#')]),
  );
}

export function readEnvFile(path: string): NodeJS.ProcessEnv {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (cause) {
    throw new PinrunError(
      'SETUP_INVALID',
      `The env file cannot be read (${messageOf(cause)}); check the path.`,
      { cause },
    );
  }
  const { text, error: decodeError } = decodeText(bytes);
  if (decodeError)
    throw new PinrunError('SETUP_INVALID', `${path}:${decodeError.line}: ${decodeError.message}.`);
  return parseKeepingHashes(text);
}

function readVariableNames(path: string): string[] {
  try {
    return Object.keys(readEnvFile(path));
  } catch {
    return [];
  }
}

/** If a message names an unset variable that an unread `.env` file defines, adds a hint to use `--env-file`. */
export function withEnvFileHint(message: string, { unreadEnvFiles = [], environment }: Settings): string {
  const words = new Set(message.match(/\w+/g));
  for (const path of unreadEnvFiles) {
    const name = readVariableNames(path).find((each) => words.has(each) && environment[each] === undefined);
    if (name) return `${message}; ${name} is in ${path}, which Pinrun reads only with --env-file ${path}`;
  }
  return message;
}
