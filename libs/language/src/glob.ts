import { messageOf } from '#contracts';
import { pathFault } from './files.js';
import { type Pattern, compilePattern } from './pattern.js';

const SYNTAX = /\*\*\/|\*\*|\[!?[^\]/\\[]+\]|\{[^{}]*\}|[^\w/]/gu;

function translate(glob: string): string {
  return glob.replaceAll(SYNTAX, (part) => {
    if (part === '**/') return '(?:.*/)?';
    if (part === '**') return '.*';
    if (part === '*' || part === '?') return part === '*' ? '[^/]*' : '[^/]';
    if (/^\[.+\]$/.test(part)) return part.replace(/^\[!/, '[^/');
    if (/^\{.*\}$/.test(part)) return `(?:${part.slice(1, -1).split(',').map(translate).join('|')})`;
    return /[.+^$(){}[\]|]/.test(part) ? `\\${part}` : part;
  });
}

/**
 * `*`, `**`, `?`, `[a-z]` and `{a,b}`. One that matches a directory matches all below it. Glob libraries compile to
 * JavaScript's backtracking expressions, with which a draft could stall the host.
 */
export class Glob {
  /** The path that all matches lie at or below. */
  readonly base: string;
  private readonly pattern: Pattern;
  /** The most parts that it names. */
  private readonly depth: number;

  /** Throws the end of a sentence if it is not a glob. */
  constructor(written: string) {
    const glob = written.replace(/^\.\//, '').replace(/\/$/, '');
    const fault =
      pathFault(glob) ?? (glob.startsWith('!') ? 'cannot exclude files; list those to include' : undefined);
    if (fault) throw new Error(fault);
    const parts = glob.split('/');
    this.depth = glob.includes('**') ? Infinity : parts.length;
    const firstWild = parts.findIndex((part) => /[*?[{]/.test(part));
    this.base = parts.slice(0, firstWild < 0 ? undefined : firstWild).join('/');
    try {
      this.pattern = compilePattern(`^${translate(glob)}(?:/|$)`);
    } catch (cause) {
      throw new Error(`cannot be read (${messageOf(cause)})`, { cause });
    }
  }

  matches(path: string): boolean {
    return this.pattern.test(path);
  }

  /** Whether it is long enough to name files inside a directory that lies below its base. */
  reachesBelow(directory: string): boolean {
    return this.depth > directory.split('/').length;
  }
}
