import type { Diagnostic } from '#contracts';
import type { Findings } from './source/problems.js';

const EXCERPT_WIDTH = 120;

/** A file's own control characters must not drive the reader's terminal. */
function harmless(text: string): string {
  return text.replaceAll('\t', ' ').replaceAll(/\p{Cc}/gu, '?');
}

function excerpt(diagnostic: Diagnostic, text: string | undefined): string {
  const line = text?.split('\n', diagnostic.line)[diagnostic.line - 1];
  if (!line) return '';
  const from = Math.max(0, diagnostic.column - EXCERPT_WIDTH + 20);
  const shown = harmless(
    Array.from(line)
      .slice(from, from + EXCERPT_WIDTH)
      .join(''),
  );
  const gutter = ' '.repeat(String(diagnostic.line).length);
  return `  ${diagnostic.line} | ${shown}\n  ${gutter} | ${' '.repeat(diagnostic.column - 1 - from)}^\n`;
}

function print(results: Findings[], kind: 'diagnostics' | 'warnings', label: string): string[] {
  const printed = results.flatMap(({ [kind]: problems, texts }) =>
    problems.map(
      (d) =>
        `${harmless(`${d.file}:${d.line}:${d.column}: ${label}${d.message}`)}\n${excerpt(d, texts.get(d.file))}`,
    ),
  );
  return [...new Set(printed)];
}

/** Prints each error once, with its line and a caret. */
export function printDiagnostics(results: Findings[]): string[] {
  return print(results, 'diagnostics', '');
}

export function printWarnings(results: Findings[]): string[] {
  return print(results, 'warnings', 'warning: ');
}
