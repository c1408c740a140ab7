import type { SourceFile } from '../diagnostics/collector.js';
import { findSpecialSpaceInScalar, specialSpaceHint } from '../yaml/special-spaces.js';

/** Text that is more likely the rest of a sentence than a comment: " #12", or " #word" followed by a template. */
const UNINTENDED_COMMENT = /^ #(\d|\w.*\{\{)/;

/** Warns if YAML reads an unquoted key or value differently from how it looks. */
export function warnAboutPlainScalar(
  { start, end, scalarText = '' }: { start: number; end: number; scalarText?: string },
  file: SourceFile,
): void {
  const space = findSpecialSpaceInScalar(scalarText);
  if (space) file.report(start + space.offset, 'no_break_space', `this is ${specialSpaceHint(space)}`);
  if (scalarText.includes(' ') && UNINTENDED_COMMENT.test(file.text.slice(end, end + 200)))
    file.report(
      end + 1,
      'cut_by_comment',
      'YAML reads " #" as the start of a comment, and drops the rest; put the value in quotes',
    );
}
