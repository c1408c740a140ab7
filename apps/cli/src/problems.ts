import type { Diagnostic } from '#contracts';
import { printDiagnostics } from '#language';
import { plural, printJson } from './terminal.js';

export type Format = 'text' | 'json' | 'github';

/** GitHub reads these characters as the end of a value or of the command. */
function annotation({ file, line, column, code, message }: Diagnostic): string {
  return `::error file=${file.replaceAll(/[%\r\n:,]/g, encodeURIComponent)},line=${line},col=${column},title=${code}::${message.replaceAll(/[%\r\n]/g, encodeURIComponent)}\n`;
}

/** Prints what a check found, and sets the exit code. `more` goes into the JSON. */
export function reportProblems(
  results: Parameters<typeof printDiagnostics>[0],
  format: Format,
  checked: string,
  more: object = {},
): void {
  // A child's problems are also those of each of its callers.
  const diagnostics = [
    ...new Map(
      results.flatMap((result) => result.diagnostics).map((each) => [JSON.stringify(each), each]),
    ).values(),
  ];
  const summary = `${checked}, ${diagnostics.length === 0 ? 'no problems' : plural(diagnostics.length, 'problem')}\n`;
  if (format === 'json') printJson({ ...more, diagnostics });
  else
    process.stdout.write(
      (format === 'github' ? diagnostics.map(annotation) : printDiagnostics(results)).join('') + summary,
    );
  process.exitCode = diagnostics.length > 0 ? 1 : 0;
}
