import { oddSpaceAdvice, oddSpaceInScalar } from '../source/odd-spaces.js';
import type { SourceFile } from '../source/problems.js';

/** What is more likely the rest of a sentence than a comment: " #12", or " #word" before a template. */
const NO_COMMENT = /^ #(\d|\w.*\{\{)/;

/** Warns where YAML reads a key or a value without quotes otherwise than it looks. */
export function warnOfPlainScalar(
  { start, end, written = '' }: { start: number; end: number; written?: string },
  file: SourceFile,
): void {
  const space = oddSpaceInScalar(written);
  if (space) file.report(start + space.offset, 'no_break_space', `this is ${oddSpaceAdvice(space)}`);
  if (written.includes(' ') && NO_COMMENT.test(file.text.slice(end, end + 200)))
    file.report(
      end + 1,
      'cut_by_comment',
      'YAML reads " #" as the start of a comment, and drops the rest; put the value in quotes',
    );
}
