import { type Json, isJsonObject } from '#contracts';

/** A single line of a multi-line secret is masked only from this length on. A shorter one would match ordinary text. */
const MIN_FRAGMENT_LENGTH = 8;
/** The most characters that one byte of a secret is assumed to take when it is encoded. */
const MAX_ENCODED_LENGTH_PER_BYTE = 10;
const HTML_ENTITIES: Record<string, string> = { '&': 'amp', '<': 'lt', '>': 'gt', '"': 'quot', "'": 'apos' };
const BACKSLASH_ESCAPES: Record<string, string> = { '\n': 'n', '\r': 'r', '\t': 't' };
/** A secret is matched in sections, because a regular expression for a whole private key is too large to compile. */
const PATTERNS_PER_SECTION = 16;
const OPTIONAL_LINE_BREAK = String.raw`(?:\r?\n|\\n)?`;

function escapeRegExp(text: string): string {
  return text.replaceAll(/[^\w]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

function toHex(value: number, width: number): string {
  return value.toString(16).padStart(width, '0');
}

/** Builds a pattern that matches one character, either as it is or as a URL, JSON or HTML would escape it. */
function buildCharacterPattern(character: string): string {
  const bytes = Buffer.from(character);
  const codePoint = character.codePointAt(0) ?? 0;
  const alternatives = [
    // Percent-encoded, once or twice.
    [...bytes].map((byte) => `%(?:25)?${toHex(byte, 2)}`).join(''),
    // A JSON Unicode escape. JSON that is nested in JSON has more backslashes.
    character
      .split('')
      .map((unit) => String.raw`\\{1,4}u${toHex(unit.charCodeAt(0), 4)}`)
      .join(''),
    // A numeric or a named HTML entity.
    `&#(?:0*${codePoint}|x0*${toHex(codePoint, 1)});`,
    HTML_ENTITIES[character] && `&${HTML_ENTITIES[character]};`,
    // A backslash escape, such as \" or \n.
    /\W/.test(character) && String.raw`\\{1,3}${escapeRegExp(BACKSLASH_ESCAPES[character] ?? character)}`,
    // A space in a URL-encoded form.
    character === ' ' && String.raw`\+`,
    // UTF-8 that was decoded as Latin-1, as in `Mask.bytes`.
    bytes.length > 1 && escapeRegExp(bytes.toString('latin1')),
    escapeRegExp(character),
  ];
  return `(?:${alternatives.filter(Boolean).join('|')})`;
}

/** The two base64 digits that may be escaped, or be written as "-" and "_" in the URL-safe alphabet. */
const BASE64_SYMBOL_PATTERNS: Record<string, string> = {
  '+': `(?:${buildCharacterPattern('+')}|-)`,
  '/': `(?:${buildCharacterPattern('/')}|_)`,
};

/**
 * A secret inside a longer base64 text has one of three encodings, depending on its offset. This returns each encoding
 * as one pattern per digit. The digits at either end that also depend on the neighbouring bytes are left out.
 */
function buildBase64Patterns(secret: Buffer): string[][] {
  const encodings = [0, 1, 2].map((offset) => {
    const padded = Buffer.concat([Buffer.alloc(offset), secret]);
    return padded.toString('base64').slice(Math.ceil((offset * 4) / 3), Math.floor((padded.length * 4) / 3));
  });
  return encodings
    .filter((encoding) => encoding.length >= MIN_FRAGMENT_LENGTH / 2)
    .map((encoding) => encoding.split('').map((digit) => BASE64_SYMBOL_PATTERNS[digit] ?? digit));
}

/** Lets a line break appear between any two patterns, as tools wrap long base64 and hex. */
function allowLineBreaks(patterns: string[]): string[] {
  return patterns.map((pattern, index) => (index > 0 ? OPTIONAL_LINE_BREAK + pattern : pattern));
}

/**
 * Finds one encoding of a secret, which is given as a sequence of patterns, one for each character or byte. It searches
 * for the first section of that sequence, and then checks that the other sections follow.
 */
class EncodingMatcher {
  /** The regular expression of each section, compiled on first use. */
  private readonly sections: RegExp[] = [];

  constructor(private readonly patterns: string[]) {}

  replaceAll(text: string, label: string): string {
    const firstSection = this.sectionAt(0);
    let masked = '';
    let copiedUpTo = 0;
    for (let match = firstSection.exec(text); match; match = firstSection.exec(text)) {
      const end = this.matchRemainingSections(text, firstSection.lastIndex);
      if (end !== undefined) {
        masked += text.slice(copiedUpTo, match.index) + label;
        copiedUpTo = end;
      }
      firstSection.lastIndex = end ?? match.index + 1;
    }
    return masked + text.slice(copiedUpTo);
  }

  /** Returns the position at which the secret ends, or undefined if the rest of the secret is not at `start`. */
  private matchRemainingSections(text: string, start: number): number | undefined {
    let position = start;
    for (let index = 1; index * PATTERNS_PER_SECTION < this.patterns.length; index++) {
      const section = this.sectionAt(index);
      section.lastIndex = position;
      if (!section.test(text)) return undefined;
      position = section.lastIndex;
    }
    return position;
  }

  private sectionAt(index: number): RegExp {
    // The first section may match anywhere. The others are sticky, so they match only at `lastIndex`.
    return (this.sections[index] ??= new RegExp(
      this.patterns.slice(index * PATTERNS_PER_SECTION, (index + 1) * PATTERNS_PER_SECTION).join(''),
      index === 0 ? 'gi' : 'yi',
    ));
  }
}

/** Returns a function that replaces one secret, in all its encodings. */
function createReplacer([name, secret]: [string, string]): (text: string) => string {
  const label = `[secret ${name}]`;
  const bytes = Buffer.from(secret);
  const textPatterns = Array.from(secret, buildCharacterPattern);
  const hexPatterns = Array.from(bytes, (byte) => toHex(byte, 2));
  const binaryEncodings = [...buildBase64Patterns(bytes), hexPatterns].map(allowLineBreaks);
  const matchers = [textPatterns, ...binaryEncodings].map((patterns) => new EncodingMatcher(patterns));
  // A log is masked line by line, so each line of a multi-line secret must also be found by itself.
  const lines = secret.split(/\r?\n/).filter((line) => line !== secret && line.length >= MIN_FRAGMENT_LENGTH);
  return (text) => {
    let masked = text.replaceAll(secret, label);
    for (const matcher of matchers) masked = matcher.replaceAll(masked, label);
    for (const line of lines) masked = masked.replaceAll(line, label);
    return masked;
  };
}

/**
 * Replaces secrets with `[secret NAME]`. It also finds a secret that is in another case, escaped, percent-encoded, in
 * base64 or in hex. Executors get one from `Secrets.mask`, and apply it to what programs, servers and tools return.
 */
export class Mask {
  /**
   * The greatest length that an encoded secret can have, or 0 if there are no secrets. Where a text is cut, this many
   * characters on each side of the cut may hold part of a secret.
   */
  readonly maxMatchLength: number;
  private readonly replacers: ((text: string) => string)[];

  constructor(secrets: [name: string, value: string][]) {
    // The longest secret is replaced first, because one secret may contain another.
    this.replacers = secrets.toSorted(([, a], [, b]) => b.length - a.length).map(createReplacer);
    this.maxMatchLength = Math.max(
      0,
      ...secrets.map(([, value]) => Buffer.byteLength(value) * MAX_ENCODED_LENGTH_PER_BYTE),
    );
  }

  text(text: string): string {
    return this.replacers.reduce((masked, replace) => replace(masked), text);
  }

  /** Masks a file that may be binary. Latin-1 maps each byte to one character, so all other bytes stay the same. */
  bytes(content: Buffer): Buffer {
    return this.maxMatchLength === 0 ? content : Buffer.from(this.text(content.toString('latin1')), 'latin1');
  }

  /** Masks every key and value. A number that contains a secret becomes a string. */
  json(value: Json): Json {
    if (typeof value === 'string') return this.text(value);
    if (Array.isArray(value)) return value.map((item) => this.json(item));
    if (isJsonObject(value))
      return Object.fromEntries(
        Object.entries(value).map(([key, item]) => [this.text(key), this.json(item)]),
      );
    if (typeof value !== 'number') return value;
    const masked = this.text(String(value));
    return masked === String(value) ? value : masked;
  }
}
