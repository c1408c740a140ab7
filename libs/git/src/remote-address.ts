import { existsSync } from 'node:fs';
import type { GitConfig } from './git-process.js';

/**
 * A git credential helper that answers from the environment, so that no password appears in a command line or a
 * file.
 */
const CREDENTIAL_HELPER = `!f() { test "$1" = get && printf 'username=%s\\npassword=%s\\n' "$PINRUN_GIT_USER" "$PINRUN_GIT_PASSWORD"; }; f`;

/** One way for git to log in. */
export interface Login {
  config: GitConfig;
  env?: Record<string, string>;
}

/** Whether an address is a URL, or ssh's `user@host:path` or `host:path`, rather than a local path. */
export function isRemoteAddress(address: string): boolean {
  if (/^([a-z][a-z\d+]*:\/\/|[\w.-]+@[\w.-]+:)/i.test(address)) return true;
  return /^\w[\w.-]+:[^:]/.test(address) && !existsSync(address);
}

function decodeIfValid(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Splits an address into a URL without credentials, and the ways to log in, in the order in which to try them. */
export function splitAddress(address: string): { url: string; logins: [Login, ...Login[]] } {
  const [, scheme = '', user = '', password, rest] =
    /^(\w+:\/\/)([^:/]*)(?::(.*))?@(.*)$/s.exec(address) ?? [];
  if (rest === undefined) return { url: address, logins: [{ config: [] }] };
  if (!/^http/i.test(scheme)) return { url: `${scheme}${user}@${rest}`, logins: [{ config: [] }] };
  const withUserName: Login = { config: [['credential.username', decodeIfValid(user)]] };
  const withUrlCredentials: Login = {
    // The empty value clears the user's own credential helpers, which would store the password.
    config: [
      ['credential.helper', ''],
      ['credential.helper', CREDENTIAL_HELPER],
    ],
    env: { PINRUN_GIT_USER: decodeIfValid(user), PINRUN_GIT_PASSWORD: decodeIfValid(password ?? '') },
  };
  if (password !== undefined) return { url: scheme + rest, logins: [withUrlCredentials] };
  // A name without a password is either a user whose credential helper knows the password, or a token. Both are tried
  // before the last login, in which git may prompt for a password through an askpass program.
  return {
    url: scheme + rest,
    logins: [{ ...withUserName, env: { GIT_ASKPASS: '' } }, withUrlCredentials, withUserName],
  };
}
