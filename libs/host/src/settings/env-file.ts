import { readFileSync } from 'node:fs';
import { parse } from 'dotenv';
import { PinrunError, messageOf } from '#contracts';
import { decodeText } from '#language';
import type { Settings } from './environment.js';

/** No decoded text holds it, so it can stand in for a "#" that dotenv must not see. */
const HASH_PLACEHOLDER = '\0';

/** An assignment whose value is in quotes, which may span lines, or else is the rest of the line. */
const ASSIGNMENT = /^[ \t]*(?:export[ \t]+)?[\w.-]+[ \t]*=[ \t]*(?:(["'`])(?:\\\1|(?!\1)[^])*\1|.*)/gm;

/** dotenv cuts `TOKEN=pass#word` at the "#". Here, as in a shell, only one that starts a word starts a comment. */
function parseKeepingHashes(text: string): NodeJS.ProcessEnv {
  const masked = text.replaceAll(ASSIGNMENT, (assignment: string, quote: string | undefined) =>
    quote ? assignment : assignment.replaceAll(/(?<=\S)#/g, HASH_PLACEHOLDER),
  );
  // Node's own parser loses the variable that follows a line of spaces.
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
  const { text, fault } = decodeText(bytes);
  if (fault) throw new PinrunError('SETUP_INVALID', `${path}:${fault.line}: ${fault.message}.`);
  return parseKeepingHashes(text);
}

function readVariableNames(path: string): string[] {
  try {
    return Object.keys(readEnvFile(path));
  } catch {
    return [];
  }
}

/** Adds to a message about an unset variable that a `.env` beside the repository has it, if one has. */
export function withEnvFileHint(message: string, { unreadEnvFiles = [], environment }: Settings): string {
  const words = new Set(message.match(/\w+/g));
  for (const path of unreadEnvFiles) {
    const name = readVariableNames(path).find((each) => words.has(each) && environment[each] === undefined);
    if (name) return `${message}; ${name} is in ${path}, which Pinrun reads only with --env-file ${path}`;
  }
  return message;
}
