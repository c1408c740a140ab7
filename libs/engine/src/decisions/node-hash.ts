// Hashes a node's fingerprint. The fingerprint of an approval or a signal holds the outputs of all nodes before it,
// which need not fit in memory together. It is therefore hashed piece by piece, over several tries of one decision.

import { type Hash, createHash } from 'node:crypto';
import { JournalValue, LOAD_BATCH_BYTES, type ValueReader } from '../state/journal-value.js';

/** A part of a fingerprint's JSON: text, or a value that is yet to be read. */
type Piece = string | JournalValue<unknown>;

/** Splits a fingerprint's JSON into pieces. A `JournalValue` may stand in its lists, at any depth, but not in a map. */
function piecesOf(fingerprint: unknown): Piece[] {
  if (fingerprint instanceof JournalValue) return [fingerprint];
  if (!holdsJournalValue(fingerprint)) return [JSON.stringify(fingerprint) ?? 'null'];
  return [...fingerprint.flatMap((member, index) => [index === 0 ? '[' : ',', ...piecesOf(member)]), ']'];
}

function holdsJournalValue(value: unknown): value is unknown[] {
  return (
    Array.isArray(value) &&
    value.some((member) => member instanceof JournalValue || holdsJournalValue(member))
  );
}

/** The hash of one attempt. Its decision keeps this object while the driver loads values, and calls `finish` again. */
export class NodeHash {
  /** The size of the JSON that has been hashed. */
  bytes = 0;
  private readonly hash: Hash = createHash('sha256');
  private readonly pieces: Piece[];
  private nextIndex = 0;
  private digest: string | undefined;

  constructor(fingerprint: unknown) {
    this.pieces = piecesOf(fingerprint);
  }

  /** Hashes the remaining pieces, and returns the hash. After `ValuesNeeded`, it continues where it stopped. */
  finish(values: ValueReader): string {
    while (this.nextIndex < this.pieces.length) {
      const batch = this.nextBatch();
      values.require(batch.filter((piece) => piece instanceof JournalValue));
      for (const piece of batch) {
        const json = typeof piece === 'string' ? piece : JSON.stringify(values.read(piece));
        this.hash.update(json);
        this.bytes += json.length;
      }
      this.nextIndex += batch.length;
      if (this.nextIndex < this.pieces.length) values.reset();
    }
    return (this.digest ??= this.hash.digest('base64url').slice(0, 16));
  }

  private nextBatch(): Piece[] {
    let end = this.nextIndex;
    for (let bytes = 0; end < this.pieces.length && bytes < LOAD_BATCH_BYTES; end++) {
      const piece = this.pieces[end];
      if (piece instanceof JournalValue) bytes += piece.bytes;
    }
    return this.pieces.slice(this.nextIndex, end);
  }
}
