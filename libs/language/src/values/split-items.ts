// Splits the text of a loop's `each` into items, whichever system wrote the text.

const LINE_BREAK = String.raw`(?:\r\n|\r(?!\n)|\n)`;
/** A line break, with any blank lines after it. */
const LINE_BREAKS = /[\r\n](?:\s*[\r\n])?/g;
/** The next-line character, and the line and paragraph separators. */
const UNICODE_LINE_BREAKS = /[\u0085\u2028\u2029]+/g;
const JSON_LINE = /^\s*[[{"]/;
/** Anything but white space, control characters such as the end-of-file mark of DOS, and characters without width. */
const VISIBLE_CHARACTER = /[^\s\p{Cc}\p{Cf}]/u;

function* split(text: string, separator: RegExp): Generator<string> {
  let start = 0;
  for (const match of text.matchAll(separator)) {
    yield text.slice(start, match.index);
    start = match.index + match[0].length;
  }
  yield text.slice(start);
}

function* splitLines(text: string): Generator<string> {
  for (const line of split(text, LINE_BREAKS)) {
    // A string in JSON may hold Unicode's line breaks unescaped.
    if (line.search(UNICODE_LINE_BREAKS) < 0 || JSON_LINE.test(line)) yield line;
    else yield* split(line, UNICODE_LINE_BREAKS);
  }
}

/** A `\n` in the separator stands for any line ending, unless the separator spells out a `\r`. */
function splitOn(text: string, separator: string): Generator<string> {
  const literal = separator.replaceAll(/[$()*+.?[\\\]^{|}]/g, String.raw`\$&`);
  const pattern = separator.includes('\r') ? literal : literal.replaceAll('\n', LINE_BREAK);
  return split(text, new RegExp(pattern, 'g'));
}

/** Yields the lines of a text, or its parts between separators. Blank parts and byte-order marks are left out. */
export function* splitItems(text: string, separator: string | undefined): Generator<string> {
  let previous: string | undefined;
  for (const part of separator === undefined ? splitLines(text) : splitOn(text, separator)) {
    if (!VISIBLE_CHARACTER.test(part)) continue;
    if (previous !== undefined) yield previous;
    // Files that were joined together each bring their own byte-order mark.
    previous = part.startsWith('\uFEFF') ? part.slice(1) : part;
  }
  // The line ending at the end of a text is not part of its last item.
  if (previous !== undefined) yield previous.replace(/\r?\n$|\r$/, '');
}
