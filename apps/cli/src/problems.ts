import type { Diagnostic } from '#contracts';
import { toRepositoryPath } from '#git';
import { type DiagnosticReport, formatDiagnostics, formatWarnings } from '#language';
import { plural, printJson } from './terminal.js';

export interface ReportOptions {
  format: 'text' | 'json' | 'github';
  /** Whether warnings also fail the check. */
  strict?: boolean;
}

/** The diagnostics and warnings for the files below one root. */
export type RootFindings = DiagnosticReport & { root: string };

/** Formats a GitHub Actions workflow command, escaping the characters that would end a value or the command. */
function formatGithubAnnotation(level: string, { file, line, column, code, message }: Diagnostic): string {
  return `::${level} file=${file.replaceAll(/[%\r\n:,]/g, encodeURIComponent)},line=${line},col=${column},title=${code}::${message.replaceAll(/[%\r\n]/g, encodeURIComponent)}\n`;
}

/** Removes duplicates. A child workflow's problems are also reported for each of its callers. */
function distinct(problems: Diagnostic[]): Diagnostic[] {
  return [...new Map(problems.map((problem) => [JSON.stringify(problem), problem])).values()];
}

/**
 * Prints the results of a check, and sets the exit code. `checked` starts the summary line, as in "3 workflows".
 * `extraJson` is added to the JSON output.
 */
export function reportProblems(
  results: RootFindings[],
  { format, strict = false }: ReportOptions,
  checked: string,
  extraJson: object = {},
): void {
  // GitHub wants paths from the repository's top.
  const collect = (kind: 'diagnostics' | 'warnings'): Diagnostic[] =>
    distinct(
      results.flatMap(({ root, [kind]: problems }) =>
        problems.map((problem) =>
          format === 'github' ? { ...problem, file: toRepositoryPath(root, problem.file) } : problem,
        ),
      ),
    );
  const [diagnostics, warnings] = [collect('diagnostics'), collect('warnings')];
  process.exitCode = diagnostics.length > 0 || (strict && warnings.length > 0) ? 1 : 0;
  if (format === 'json') return printJson({ ...extraJson, diagnostics, warnings });

  const printed =
    format === 'github'
      ? [
          ...warnings.map((each) => formatGithubAnnotation('warning', each)),
          ...diagnostics.map((each) => formatGithubAnnotation('error', each)),
        ]
      : [...formatWarnings(results), ...formatDiagnostics(results)];
  const summary = [
    checked,
    diagnostics.length === 0 ? 'no problems' : plural(diagnostics.length, 'problem'),
    ...(warnings.length > 0 ? [plural(warnings.length, 'warning')] : []),
  ];
  process.stdout.write(`${printed.join('')}${summary.join(', ')}\n`);
}
