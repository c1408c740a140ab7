import type { Diagnostic } from '#contracts';
import { fromTop } from '#git';
import { type Findings, printDiagnostics, printWarnings } from '#language';
import { plural, printJson } from './terminal.js';

export interface ReportOptions {
  format: 'text' | 'json' | 'github';
  /** Warnings fail the check too. */
  strict?: boolean;
}

/** What a check found in the files below one root. */
export type RootFindings = Findings & { root: string };

/** GitHub reads these characters as the end of a value or of the command. */
function annotation(level: string, { file, line, column, code, message }: Diagnostic): string {
  return `::${level} file=${file.replaceAll(/[%\r\n:,]/g, encodeURIComponent)},line=${line},col=${column},title=${code}::${message.replaceAll(/[%\r\n]/g, encodeURIComponent)}\n`;
}

/** A child's problems are also those of each of its callers, and are given once. */
function distinct(problems: Diagnostic[]): Diagnostic[] {
  return [...new Map(problems.map((problem) => [JSON.stringify(problem), problem])).values()];
}

/** Prints what a check found, and sets the exit code. `more` goes into the JSON. */
export function reportProblems(
  results: RootFindings[],
  { format, strict = false }: ReportOptions,
  checked: string,
  more: object = {},
): void {
  // GitHub wants paths from the repository's top.
  const gather = (kind: 'diagnostics' | 'warnings'): Diagnostic[] =>
    distinct(
      results.flatMap(({ root, [kind]: problems }) =>
        problems.map((problem) =>
          format === 'github' ? { ...problem, file: fromTop(root, problem.file) } : problem,
        ),
      ),
    );
  const [diagnostics, warnings] = [gather('diagnostics'), gather('warnings')];
  process.exitCode = diagnostics.length > 0 || (strict && warnings.length > 0) ? 1 : 0;
  if (format === 'json') return printJson({ ...more, diagnostics, warnings });

  const printed =
    format === 'github'
      ? [
          ...warnings.map((each) => annotation('warning', each)),
          ...diagnostics.map((each) => annotation('error', each)),
        ]
      : [...printWarnings(results), ...printDiagnostics(results)];
  const summary = [
    checked,
    diagnostics.length === 0 ? 'no problems' : plural(diagnostics.length, 'problem'),
    ...(warnings.length > 0 ? [plural(warnings.length, 'warning')] : []),
  ];
  process.stdout.write(`${printed.join('')}${summary.join(', ')}\n`);
}
