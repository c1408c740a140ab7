import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { hostname, userInfo } from 'node:os';
import { join } from 'node:path';

// The parts of /etc, /sys and /var that a script can see. These are allowlists, because most of /etc and /var may hold
// credentials. Add a path only if an ordinary program fails without it, and nobody keeps a password in it.

export const SANDBOX_HOME = '/tmp';

/** System tables, and the parts of language runtimes and file converters that Linux keeps outside /usr. */
const PROGRAM_PATHS = [
  '/etc/alternatives',
  '/etc/chromium.d/default-flags',
  '/etc/crypto-policies',
  '/etc/debian_version',
  '/etc/fonts',
  '/etc/ghostscript',
  '/etc/groff',
  '/etc/ImageMagick-6',
  '/etc/ImageMagick-7',
  '/etc/libreoffice',
  '/etc/maven/logging',
  '/etc/maven/m2.conf',
  '/etc/mime.types',
  '/etc/os-release',
  '/etc/protocols',
  '/etc/R/ldpaths',
  '/etc/R/Makeconf',
  '/etc/services',
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/ssl/certs/java',
  '/etc/ssl/openssl.cnf',
  '/etc/texmf',
  '/sys/devices/system/cpu',
  '/var/cache/fontconfig',
  '/var/lib/ghostscript',
  '/var/lib/texmf',
];

/** Name resolution and CA certificates, for a script that has network access. */
export const NETWORK_PATHS = [
  '/etc/resolv.conf',
  '/etc/hosts',
  '/etc/nsswitch.conf',
  '/etc/ssl/certs',
  '/etc/pki/tls/certs',
  '/etc/pki/ca-trust',
];

const JAVA_SEARCH_DEPTH = 4;

/** Returns the paths of a folder's entries, or none if the folder cannot be read. */
function listFolder(folder: string): string[] {
  try {
    return readdirSync(folder).map((name) => join(folder, name));
  } catch {
    return [];
  }
}

/** Returns the system paths to mount, and the paths inside them to mask: Java keeps passwords under `management`. */
export function findProgramPaths(): { mounted: string[]; hidden: string[] } {
  const java = listFolder('/etc').filter((path) => /^\/etc\/java(-\d+-openjdk)?$/.test(path));
  const withDescendants = (folders: string[], depth: number): string[] =>
    depth === 0 ? folders : [...folders, ...withDescendants(folders.flatMap(listFolder), depth - 1)];
  return {
    mounted: [...PROGRAM_PATHS, ...java],
    hidden: withDescendants(java, JAVA_SEARCH_DEPTH).filter((path) => path.endsWith('/management')),
  };
}

/** The user account that a script runs as, which is the server's own. */
interface Account {
  name: string;
  uid: number;
  gid: number;
}

export function currentAccount(): Account {
  const ids = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };
  try {
    return { name: userInfo().username, ...ids };
  } catch {
    // A container may run under a user id that has no entry in /etc/passwd.
    return { name: 'pinrun', ...ids };
  }
}

/**
 * Returns the content of /etc/passwd or /etc/group with `line` first, so that it takes precedence, and with the
 * password field of the other lines masked.
 */
function prependAccountLine(line: string, path: string): string {
  const others = existsSync(path)
    ? readFileSync(path, 'utf8').replaceAll(/^([^:\n]*):[^:\n]*:/gm, '$1:x:')
    : '';
  return `${line}\n${others}`;
}

/**
 * Returns /etc/passwd and /etc/group for a script, as path -> content. They list the script's account, which the host's
 * files may lack, with /tmp as its home.
 */
export function accountFiles({ name, uid, gid }: Account): Record<string, string> {
  return {
    '/etc/passwd': prependAccountLine(
      `${name}:x:${uid}:${gid}:${name}:${SANDBOX_HOME}:/bin/bash`,
      '/etc/passwd',
    ),
    '/etc/group': prependAccountLine(`${name}:x:${gid}:`, '/etc/group'),
  };
}

/**
 * Returns the files that resolve `localhost`, as path -> content. A script without network access still has its own
 * loopback interface.
 */
export function loopbackFiles(): Record<string, string> {
  return {
    '/etc/hosts': `127.0.0.1 localhost ${hostname()}\n::1 ip6-localhost ip6-loopback\n`,
    '/etc/nsswitch.conf': 'hosts: files\n',
  };
}
