import { type Diagnostic, LIMITS } from '#contracts';
import { decodeText } from './text.js';

/** Reports a problem at an offset into some text. */
export type Reporter = (offset: number, code: string, message: string) => void;

export interface SourceFile {
  path: string;
  text: string;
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
    const message =
      diagnostic.message.length > 1000 ? `${diagnostic.message.slice(0, 1000)}...` : diagnostic.message;
    if (!this.full) this.found.set(JSON.stringify(diagnostic), { ...diagnostic, message });
  }

  /** Gives nothing if the bytes are not text. */
  open(path: string, bytes: Uint8Array): SourceFile | undefined {
    const { text, fault } = decodeText(bytes);
    this.texts.set(path, text);
    const report: Reporter = (offset, code, message) => {
      if (this.full) return;
      const lines = text.slice(0, offset).split('\n');
      this.add({
        file: path,
        line: lines.length,
        column: Array.from(lines.at(-1) ?? '').length + 1,
        code,
        message,
      });
    };
    if (!fault) return { path, text, report };
    report(fault.offset, 'invalid_encoding', fault.message);
    return undefined;
  }

  list(): Diagnostic[] {
    return [...this.found.values()].toSorted(
      (a, b) => a.file.localeCompare(b.file) || a.line - b.line || a.column - b.column,
    );
  }
}
