import { distance } from 'fastest-levenshtein';

const MAX_NAME_LENGTH = 100;
const MAX_LISTED_CHOICES = 16;

/** Returns a suffix for a message about an unknown name. It suggests the closest known name, or is empty. */
export function didYouMean(name: string, known: Iterable<string>): string {
  if (name.length > MAX_NAME_LENGTH) return '';
  let best: string | undefined;
  // A candidate must need fewer edits than this. The longer the name, the more typos are allowed.
  let editsToBeat = Math.max(2, Math.floor(name.length / 3) + 1) + (name.length > 3 ? 1 : 0);
  for (const candidate of known) {
    const edits = distance(name.toLowerCase(), candidate.toLowerCase());
    if (edits < editsToBeat && edits < name.length) {
      best = candidate;
      editsToBeat = edits;
    }
  }
  return best === undefined ? '' : `; did you mean "${best}"?`;
}

/** Like `didYouMean`, but if no name is close and there are only a few, it lists them all. */
export function didYouMeanOrList(name: string, known: readonly string[]): string {
  return (
    didYouMean(name, known) ||
    (known.length > 0 && known.length <= MAX_LISTED_CHOICES ? `; use one of: ${known.join(', ')}` : '')
  );
}
