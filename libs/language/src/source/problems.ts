import { type Diagnostic, LIMITS } from '#contracts';
import { decodeText } from './text.js';

/** Reports a problem at an offset into some text. */
export type Reporter = (offset: number, code: string, message: string) => void;

export type Position = Pick<Diagnostic, 'file' | 'line' | 'column'>;

export interface SourceFile {
  path: string;
  text: string;
  positionOf(offset: number): Position;
  report: Reporter;
}

/** Gathers the diagnostics of one pass, over all its files. */
export class Problems {
  private readonly found = new Map<string, Diagnostic>();
  /** Path -> text, of every file opened. */
  readonly texts = new Map<string, string>();

  /** Past the limit nothing more is reported, so there is no use in looking for more. */
  get full(): boolean {
    return this.found.size >= LIMITS.diagnostics;
  }

  add(diagnostic: Diagnostic): void {
    // The middle goes, as the cause follows the text that is quoted.
    const whole = diagnostic.message;
    const message = whole.length > 1000 ? `${whole.slice(0, 500)}...${whole.slice(-500)}` : whole;
    if (!this.full) this.found.set(JSON.stringify(diagnostic), { ...diagnostic, message });
  }

  /** Gives nothing if the bytes are not text. */
  open(path: string, bytes: Uint8Array): SourceFile | undefined {
    const { text, fault } = decodeText(bytes);
    this.texts.set(path, text);
    let lineStarts: number[] | undefined;
    const positionOf = (offset: number): Position => {
      lineStarts ??= [0, ...Array.from(text.matchAll(/\n/g), ({ index }) => index + 1)];
      const line = lineStarts.findLastIndex((start) => start <= offset);
      return {
        file: path,
        line: line + 1,
        column: Array.from(text.slice(lineStarts[line], offset)).length + 1,
      };
    };
    const report: Reporter = (offset, code, message) => {
      if (!this.full) this.add({ ...positionOf(offset), code, message });
    };
    if (!fault) return { path, text, positionOf, report };
    report(fault.offset, 'invalid_encoding', fault.message);
    return undefined;
  }

  list(): Diagnostic[] {
    return [...this.found.values()].toSorted(
      (a, b) => a.file.localeCompare(b.file) || a.line - b.line || a.column - b.column,
    );
  }
}
