import { LRUCache } from 'lru-cache';
import { RE2JS } from 're2js';
import { LIMITS } from '#contracts';

const compiled = new LRUCache<string, RE2JS>({ max: 200 });

/**
 * A regular expression that runs in linear time, so no text can stall the host. Throws if it is not one. The limit on
 * length holds for what was `written`, which may be a glob.
 */
export function linearPattern(source: string, written = source): { test(text: string): boolean } {
  if (written.length > LIMITS.patternLength) {
    throw new Error(`a pattern may be at most ${LIMITS.patternLength} characters long`);
  }
  const pattern = compiled.get(source) ?? RE2JS.compile(RE2JS.translateRegExp(source));
  compiled.set(source, pattern);
  return pattern;
}
