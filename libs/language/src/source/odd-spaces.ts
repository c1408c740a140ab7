// Text copied from a web page or a chat often holds spaces that look ordinary, and that YAML reads as letters.

const ODD_SPACE = String.raw`[\u00A0\u2000-\u200B\u202F\u205F\u3000]`;
/** Where YAML would want an ordinary space or none: in the indent, after punctuation, and at the end of a value. */
const IN_SYNTAX = new RegExp(String.raw`(?<=^ *-?|[:,[{] ?)${ODD_SPACE}|${ODD_SPACE}(?= ?(?:$|[,\]}#]))`);
/** What such a space leaves in a key or a plain value when the file is valid YAML all the same. */
const IN_SCALAR = new RegExp(String.raw`(?<=^-?|^[\w-]+:)${ODD_SPACE}|${ODD_SPACE}$`);

interface OddSpace {
  offset: number;
  /** Such as "a no-break space (U+00A0)". */
  name: string;
}

function find(text: string, pattern: RegExp): OddSpace | undefined {
  const found = pattern.exec(text);
  if (!found) return undefined;
  const code = found[0].charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  const kind = ['00A0', '2007', '202F'].includes(code) ? 'a no-break space' : 'a special space';
  return { offset: found.index, name: `${kind} (U+${code})` };
}

export function oddSpaceInLine(line: string): OddSpace | undefined {
  return find(line.slice(0, 2000), IN_SYNTAX);
}

export function oddSpaceInScalar(text: string): OddSpace | undefined {
  return find(text, IN_SCALAR);
}

export function oddSpaceAdvice({ name }: OddSpace): string {
  return `${name}, which YAML reads as a letter; replace it with an ordinary space`;
}
