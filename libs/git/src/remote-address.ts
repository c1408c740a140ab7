import { existsSync } from 'node:fs';
import type { GitConfig } from './git-process.js';

/** Answers git from the environment, so that no password stands in a command line or a file. */
const HELPER = `!f() { test "$1" = get && printf 'username=%s\\npassword=%s\\n' "$PINRUN_GIT_USER" "$PINRUN_GIT_PASSWORD"; }; f`;

/** One way for git to log in. */
export interface Login {
  config: GitConfig;
  env?: Record<string, string>;
}

/** A URL, or ssh's `user@host:path` or `host:path`. */
export function isRemoteAddress(address: string): boolean {
  if (/^([a-z][a-z\d+]*:\/\/|[\w.-]+@[\w.-]+:)/i.test(address)) return true;
  return /^\w[\w.-]+:[^:]/.test(address) && !existsSync(address);
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Takes the credentials out of an address. `logins` are to be tried in their order. */
export function splitAddress(address: string): { url: string; logins: [Login, ...Login[]] } {
  const [, scheme = '', user = '', password, rest] =
    /^(\w+:\/\/)([^:/]*)(?::(.*))?@(.*)$/s.exec(address) ?? [];
  if (rest === undefined) return { url: address, logins: [{ config: [] }] };
  if (!/^http/i.test(scheme)) return { url: `${scheme}${user}@${rest}`, logins: [{ config: [] }] };
  const byName: Login = { config: [['credential.username', decoded(user)]] };
  const asWritten: Login = {
    // The empty one clears the user's helpers, which would store the password.
    config: [
      ['credential.helper', ''],
      ['credential.helper', HELPER],
    ],
    env: { PINRUN_GIT_USER: decoded(user), PINRUN_GIT_PASSWORD: decoded(password ?? '') },
  };
  if (password !== undefined) return { url: scheme + rest, logins: [asWritten] };
  // A name alone is a user whose helper knows the password, or is itself a token. Only then may git ask a person.
  return { url: scheme + rest, logins: [{ ...byName, env: { GIT_ASKPASS: '' } }, asWritten, byName] };
}
