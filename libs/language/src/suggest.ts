import { distance } from 'fastest-levenshtein';

/** The end of a message about an unknown name: the nearest known one, or nothing if none is near. */
export function didYouMean(name: string, known: Iterable<string>): string {
  let best: string | undefined;
  let least = Math.max(2, Math.floor(name.length / 3) + 1) + (name.length > 3 ? 1 : 0);
  for (const candidate of name.length > 100 ? [] : known) {
    const edits = distance(name.toLowerCase(), candidate.toLowerCase());
    if (edits < least && edits < name.length) [best, least] = [candidate, edits];
  }
  return best === undefined ? '' : `; did you mean "${best}"?`;
}

/** As `didYouMean`, but falls back on listing a few choices. */
export function orOneOf(name: string, known: readonly string[]): string {
  return (
    didYouMean(name, known) ||
    (known.length > 0 && known.length <= 16 ? `; use one of: ${known.join(', ')}` : '')
  );
}
