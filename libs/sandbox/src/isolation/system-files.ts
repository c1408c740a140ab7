import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { hostname, userInfo } from 'node:os';
import { join } from 'node:path';

// What a script sees of /etc, /sys and /var. These are lists of what is let in, because most of /etc and /var may hold
// credentials. Add only what an ordinary program fails without, and what no one keeps a password in.

export const SANDBOX_HOME = '/tmp';

/** Tables of the system, and the parts of language runtimes and converters that Linux keeps outside /usr. */
const FOR_PROGRAMS = [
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

export const FOR_NETWORK = [
  '/etc/resolv.conf',
  '/etc/hosts',
  '/etc/nsswitch.conf',
  '/etc/ssl/certs',
  '/etc/pki/tls/certs',
  '/etc/pki/ca-trust',
];

function inside(folder: string): string[] {
  try {
    return readdirSync(folder).map((name) => join(folder, name));
  } catch {
    return [];
  }
}

/** The paths to show, and those inside them that must be covered: Java keeps passwords under `management`. */
export function programFiles(): { shown: string[]; hidden: string[] } {
  const java = inside('/etc').filter((path) => /^\/etc\/java(-\d+-openjdk)?$/.test(path));
  const below = (folders: string[], depth: number): string[] =>
    depth === 0 ? folders : [...folders, ...below(folders.flatMap(inside), depth - 1)];
  return {
    shown: [...FOR_PROGRAMS, ...java],
    hidden: below(java, 4).filter((path) => path.endsWith('/management')),
  };
}

/** Who a script runs as. */
interface Account {
  name: string;
  uid: number;
  gid: number;
}

export function ownAccount(): Account {
  const ids = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };
  try {
    return { name: userInfo().username, ...ids };
  } catch {
    // A container may be started under any id.
    return { name: 'pinrun', ...ids };
  }
}

/** A table such as /etc/passwd with one line in front, and so in force, and with no password in the others. */
function tableWith(line: string, path: string): string {
  const others = existsSync(path)
    ? readFileSync(path, 'utf8').replaceAll(/^([^:\n]*):[^:\n]*:/gm, '$1:x:')
    : '';
  return `${line}\n${others}`;
}

/** Path -> content. They name the script's account, which the host's own may not, and give /tmp as its home. */
export function accountFiles({ name, uid, gid }: Account): Record<string, string> {
  return {
    '/etc/passwd': tableWith(`${name}:x:${uid}:${gid}:${name}:${SANDBOX_HOME}:/bin/bash`, '/etc/passwd'),
    '/etc/group': tableWith(`${name}:x:${gid}:`, '/etc/group'),
  };
}

/** Path -> content, for a script without a network, which still has a loopback address of its own. */
export function loopbackFiles(): Record<string, string> {
  return {
    '/etc/hosts': `127.0.0.1 localhost ${hostname()}\n::1 ip6-localhost ip6-loopback\n`,
    '/etc/nsswitch.conf': 'hosts: files\n',
  };
}
