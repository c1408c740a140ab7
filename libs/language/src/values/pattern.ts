import { LRUCache } from 'lru-cache';
import { RE2JS } from 're2js';
import { LIMITS } from '#contracts';

export interface Pattern {
  test(text: string): boolean;
}

const cache = new LRUCache<string, RE2JS>({ max: 200 });

/**
 * Compiles a regular expression that runs in linear time, so that no text can stall the host. Throws if it is invalid.
 */
export function compilePattern(source: string): Pattern {
  const pattern = cache.get(source) ?? RE2JS.compile(RE2JS.translateRegExp(source));
  cache.set(source, pattern);
  return pattern;
}

/** Like `compilePattern`, but it also limits the length. Use it for any pattern that a user wrote. */
export function compileUserPattern(source: string): Pattern {
  if (source.length > LIMITS.patternLength)
    throw new Error(`a pattern may be at most ${LIMITS.patternLength} characters long`);
  return compilePattern(source);
}
