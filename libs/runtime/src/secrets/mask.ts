import { type Json, isJsonObject } from '#contracts';

/** Shorter parts of a secret would match ordinary text. */
const SHORTEST_PART = 8;
const ENTITIES: Record<string, string> = { '&': 'amp', '<': 'lt', '>': 'gt', '"': 'quot', "'": 'apos' };
const ESCAPES: Record<string, string> = { '\n': 'n', '\r': 'r', '\t': 't' };
const LINE_BREAK = String.raw`(?:\r?\n|\\n)?`;

function literal(text: string): string {
  return text.replaceAll(/[^\w]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

function hex(value: number, width: number): string {
  return value.toString(16).padStart(width, '0');
}

/** One character: as it is, or as a URL, JSON or HTML would spell it. */
function spellings(character: string): string {
  const bytes = Buffer.from(character);
  const point = character.codePointAt(0) ?? 0;
  const forms = [
    [...bytes].map((byte) => `%(?:25)?${hex(byte, 2)}`).join(''),
    character
      .split('')
      .map((unit) => String.raw`\\{1,4}u${hex(unit.charCodeAt(0), 4)}`)
      .join(''),
    `&#(?:0*${point}|x0*${hex(point, 1)});`,
    ENTITIES[character] && `&${ENTITIES[character]};`,
    /\W/.test(character) && String.raw`\\{1,3}${literal(ESCAPES[character] ?? character)}`,
    character === ' ' && String.raw`\+`,
    bytes.length > 1 && literal(bytes.toString('latin1')),
    literal(character),
  ];
  return `(?:${forms.filter(Boolean).join('|')})`;
}

const BASE64_MARKS: Record<string, string> = {
  '+': `(?:${spellings('+')}|-)`,
  '/': `(?:${spellings('/')}|_)`,
};

/** Inside longer base64, a secret reads in one of three ways, less the characters that it shares with its neighbours. */
function base64Forms(secret: Buffer): string[] {
  const forms = [0, 1, 2].map((shift) => {
    const whole = Buffer.concat([Buffer.alloc(shift), secret]);
    return whole.toString('base64').slice(Math.ceil((shift * 4) / 3), Math.floor((whole.length * 4) / 3));
  });
  return forms
    .filter((form) => form.length >= SHORTEST_PART / 2)
    .map((form) =>
      form
        .split('')
        .map((digit) => BASE64_MARKS[digit] ?? digit)
        .join(LINE_BREAK),
    );
}

function patternOf(secret: string): RegExp {
  const lines = secret.split(/\r?\n/).filter((line) => line !== secret && line.length >= SHORTEST_PART);
  const plain = [secret, ...lines].map((text) => Array.from(text, spellings).join(''));
  const bytes = Buffer.from(secret);
  return new RegExp(
    [...plain, ...base64Forms(bytes), [...bytes].map((byte) => hex(byte, 2)).join(LINE_BREAK)].join('|'),
    'gi',
  );
}

/** Takes secrets out of text: as they are, in another case, escaped, percent-encoded, in base64 or in hex. */
export class Mask {
  /** No spelling of a secret is longer. Where text is cut, this much beside the cut may hold half of one. */
  readonly reach: number;
  private readonly patterns: [label: string, RegExp][];

  constructor(secrets: [name: string, value: string][]) {
    // The longest first, as one secret may hold another.
    this.patterns = secrets
      .toSorted(([, a], [, b]) => b.length - a.length)
      .map(([name, value]) => [`[secret ${name}]`, patternOf(value)]);
    this.reach = Math.max(0, ...secrets.map(([, value]) => Buffer.byteLength(value) * 10));
  }

  text(text: string): string {
    return this.patterns.reduce((masked, [label, pattern]) => masked.replace(pattern, label), text);
  }

  bytes(content: Buffer): Buffer {
    return this.reach === 0 ? content : Buffer.from(this.text(content.toString('latin1')), 'latin1');
  }

  json(value: Json): Json {
    if (typeof value === 'string') return this.text(value);
    if (Array.isArray(value)) return value.map((item) => this.json(item));
    if (isJsonObject(value))
      return Object.fromEntries(
        Object.entries(value).map(([key, item]) => [this.text(key), this.json(item)]),
      );
    return typeof value === 'number' && this.text(String(value)) !== String(value)
      ? this.text(String(value))
      : value;
  }
}
