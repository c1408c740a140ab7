// Text copied from a web page or a chat often contains Unicode spaces, such as the no-break space. They look like
// ordinary spaces, but YAML treats them as letters.

const SPECIAL_SPACE = String.raw`[\u00A0\u2000-\u200B\u202F\u205F\u3000]`;
/** A special space where YAML expects an ordinary one or none: in the indent, after punctuation, or after a value. */
const IN_SYNTAX = new RegExp(
  String.raw`(?<=^ *-?|[:,[{] ?)${SPECIAL_SPACE}|${SPECIAL_SPACE}(?= ?(?:$|[,\]}#]))`,
);
/** A special space that has become part of a key or an unquoted value, in a file that is still valid YAML. */
const IN_SCALAR = new RegExp(String.raw`(?<=^-?|^[\w-]+:)${SPECIAL_SPACE}|${SPECIAL_SPACE}$`);

interface SpecialSpace {
  offset: number;
  /** Such as "a no-break space (U+00A0)". */
  name: string;
}

function find(text: string, pattern: RegExp): SpecialSpace | undefined {
  const found = pattern.exec(text);
  if (!found) return undefined;
  const code = found[0].charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  const kind = ['00A0', '2007', '202F'].includes(code) ? 'a no-break space' : 'a special space';
  return { offset: found.index, name: `${kind} (U+${code})` };
}

export function findSpecialSpaceInLine(line: string): SpecialSpace | undefined {
  return find(line.slice(0, 2000), IN_SYNTAX);
}

export function findSpecialSpaceInScalar(text: string): SpecialSpace | undefined {
  return find(text, IN_SCALAR);
}

export function specialSpaceHint({ name }: SpecialSpace): string {
  return `${name}, which YAML reads as a letter; replace it with an ordinary space`;
}
