import { type Diagnostic, LIMITS } from '#contracts';
import { WARNING_CODES } from '../warnings/codes.js';
import { oddSpaceAdvice, oddSpaceInLine } from './odd-spaces.js';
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

/** What a check found in some files. */
export interface Findings {
  /** The errors. */
  diagnostics: Diagnostic[];
  warnings: Diagnostic[];
  /** Path -> text, for showing the lines. */
  texts: ReadonlyMap<string, string>;
}

function sorted(found: Map<string, Diagnostic>): Diagnostic[] {
  return [...found.values()].toSorted(
    (a, b) => a.file.localeCompare(b.file) || a.line - b.line || a.column - b.column,
  );
}

/** Gathers the errors and warnings of one pass, over all its files. A problem's code says which it is. */
export class Problems {
  private readonly errors = new Map<string, Diagnostic>();
  private readonly warnings = new Map<string, Diagnostic>();
  private readonly texts = new Map<string, string>();

  add(diagnostic: Diagnostic): void {
    // The middle goes, as the cause follows the text that is quoted.
    const whole = diagnostic.message;
    const message = whole.length > 1000 ? `${whole.slice(0, 500)}...${whole.slice(-500)}` : whole;
    this.listWithRoomFor(diagnostic.code)?.set(JSON.stringify(diagnostic), { ...diagnostic, message });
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
      if (!this.listWithRoomFor(code)) return;
      const position = positionOf(offset);
      const line = text.slice(lineStarts?.[position.line - 1], (lineStarts?.[position.line] ?? Infinity) - 1);
      // It cannot be seen, so no other message about its line would make sense without it.
      const space = /\.ya?ml$/.test(path) && !WARNING_CODES.has(code) && oddSpaceInLine(line);
      const hint = space ? `; column ${space.offset + 1} has ${oddSpaceAdvice(space)}` : '';
      this.add({ ...position, code, message: message + hint });
    };
    if (!fault) return { path, text, positionOf, report };
    report(fault.offset, 'invalid_encoding', fault.message);
    return undefined;
  }

  findings(): Findings {
    return { diagnostics: sorted(this.errors), warnings: sorted(this.warnings), texts: this.texts };
  }

  private listWithRoomFor(code: string): Map<string, Diagnostic> | undefined {
    const list = WARNING_CODES.has(code) ? this.warnings : this.errors;
    return list.size < LIMITS.diagnostics ? list : undefined;
  }
}
