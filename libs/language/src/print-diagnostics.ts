import type { Diagnostic } from '#contracts';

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

/** Prints each diagnostic once, with its line and a caret. `texts` maps a path to the file's text. */
export function printDiagnostics(
  results: { diagnostics: Diagnostic[]; texts: ReadonlyMap<string, string> }[],
): string[] {
  const printed = results.flatMap(({ diagnostics, texts }) =>
    diagnostics.map(
      (d) => `${harmless(`${d.file}:${d.line}:${d.column}: ${d.message}`)}\n${excerpt(d, texts.get(d.file))}`,
    ),
  );
  return [...new Set(printed)];
}
