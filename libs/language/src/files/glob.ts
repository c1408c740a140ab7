import { messageOf } from '#contracts';
import { type Pattern, compilePattern } from '../values/pattern.js';
import { findPathError } from './paths.js';

/** Matches each wildcard, and each other character that might need escaping in a regular expression. */
const SPECIAL_PART = /\*\*\/|\*\*|\[!?[^\]/\\[]+\]|\{[^{}]*\}|[^\w/]/gu;

function toRegExpSource(glob: string): string {
  return glob.replaceAll(SPECIAL_PART, (part) => {
    if (part === '**/') return '(?:.*/)?';
    if (part === '**') return '.*';
    if (part === '*') return '[^/]*';
    if (part === '?') return '[^/]';
    if (/^\[.+\]$/.test(part)) return part.replace(/^\[!/, '[^/');
    if (/^\{.*\}$/.test(part)) return `(?:${part.slice(1, -1).split(',').map(toRegExpSource).join('|')})`;
    return /[.+^$(){}[\]|]/.test(part) ? `\\${part}` : part;
  });
}

/**
 * A glob of a workflow's `files` or `artifacts`, with `*`, `**`, `?`, `[a-z]` and `{a,b}`. A glob that matches a
 * directory matches everything below it. The compiler and the artifacts executor use this instead of a glob library:
 * those compile to JavaScript's backtracking regular expressions, with which a draft could stall the host.
 */
export class Glob {
  /** The part of the path before the first wildcard. All matches are at or below it. */
  readonly base: string;
  private readonly pattern: Pattern;
  /** The number of path segments in the glob, or infinity if it has `**`. */
  private readonly depth: number;

  /** Throws if the glob is invalid. The error's message is worded to follow the glob in a sentence. */
  constructor(source: string) {
    const glob = source.replace(/^\.\//, '').replace(/\/$/, '');
    const pathError = findPathError(glob);
    if (pathError) throw new Error(pathError);
    if (glob.startsWith('!')) throw new Error('cannot exclude files; list those to include');

    const parts = glob.split('/');
    this.depth = glob.includes('**') ? Infinity : parts.length;
    const firstWildcard = parts.findIndex((part) => /[*?[{]/.test(part));
    this.base = parts.slice(0, firstWildcard < 0 ? undefined : firstWildcard).join('/');
    try {
      this.pattern = compilePattern(`^${toRegExpSource(glob)}(?:/|$)`);
    } catch (cause) {
      throw new Error(`cannot be read (${messageOf(cause)})`, { cause });
    }
  }

  matches(path: string): boolean {
    return this.pattern.test(path);
  }

  /** Whether the glob has enough segments to name files inside `directory`, which must be below `base`. */
  reachesBelow(directory: string): boolean {
    return this.depth > directory.split('/').length;
  }
}
