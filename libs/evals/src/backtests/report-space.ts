import { type Json, formatBytes } from '#contracts';

/** The room that one case of a backtest has in the report, which is stored and sent as one document. */
export class ReportSpace {
  constructor(private remainingBytes: number) {}

  /** Returns the value if it still fits, or else a note in its place. */
  fit(value: Json): Json {
    const bytes = Buffer.byteLength(JSON.stringify(value));
    const note = `(${formatBytes(bytes)}, too large for the report)`;
    if (bytes > Math.max(this.remainingBytes, note.length)) return note;
    this.remainingBytes -= bytes;
    return value;
  }
}
