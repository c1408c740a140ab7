import { type Json, isJsonObject } from '#contracts';

/** Shorter parts of a secret would match ordinary text. */
const SHORTEST_PART = 8;
const ENTITIES: Record<string, string> = { '&': 'amp', '<': 'lt', '>': 'gt', '"': 'quot', "'": 'apos' };
const ESCAPES: Record<string, string> = { '\n': 'n', '\r': 'r', '\t': 't' };
/** A pattern for a whole private key is more than the engine can compile. */
const UNITS_PER_PATTERN = 16;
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
function base64Forms(secret: Buffer): string[][] {
  const forms = [0, 1, 2].map((shift) => {
    const whole = Buffer.concat([Buffer.alloc(shift), secret]);
    return whole.toString('base64').slice(Math.ceil((shift * 4) / 3), Math.floor((whole.length * 4) / 3));
  });
  return forms
    .filter((form) => form.length >= SHORTEST_PART / 2)
    .map((form) => form.split('').map((digit) => BASE64_MARKS[digit] ?? digit));
}

function wrappable(units: string[]): string[] {
  return units.map((unit, index) => (index > 0 ? LINE_BREAK + unit : unit));
}

/** One way to write a secret, as a pattern for each of its characters. Only its start is searched for. */
class Form {
  private readonly patterns: RegExp[] = [];

  constructor(private readonly units: string[]) {}

  replace(text: string, label: string): string {
    const start = this.pattern(0);
    let [masked, done] = ['', 0];
    for (let found = start.exec(text); found; found = start.exec(text)) {
      const end = this.endOfRest(text, start.lastIndex);
      if (end !== undefined) [masked, done] = [masked + text.slice(done, found.index) + label, end];
      start.lastIndex = end ?? found.index + 1;
    }
    return masked + text.slice(done);
  }

  private endOfRest(text: string, from: number): number | undefined {
    let at = from;
    for (let index = 1; index * UNITS_PER_PATTERN < this.units.length; index++) {
      const pattern = Object.assign(this.pattern(index), { lastIndex: at });
      if (!pattern.test(text)) return undefined;
      at = pattern.lastIndex;
    }
    return at;
  }

  private pattern(index: number): RegExp {
    return (this.patterns[index] ??= new RegExp(
      this.units.slice(index * UNITS_PER_PATTERN, (index + 1) * UNITS_PER_PATTERN).join(''),
      index === 0 ? 'gi' : 'yi',
    ));
  }
}

function maskerOf([name, secret]: [string, string]): (text: string) => string {
  const label = `[secret ${name}]`;
  const bytes = Buffer.from(secret);
  const encoded = [...base64Forms(bytes), Array.from(bytes, (byte) => hex(byte, 2))].map(wrappable);
  const forms = [Array.from(secret, spellings), ...encoded].map((units) => new Form(units));
  // A log is masked line by line.
  const lines = secret.split(/\r?\n/).filter((line) => line !== secret && line.length >= SHORTEST_PART);
  return (text) => {
    const masked = forms.reduce((rest, form) => form.replace(rest, label), text.replaceAll(secret, label));
    return lines.reduce((rest, line) => rest.replaceAll(line, label), masked);
  };
}

/** Takes secrets out of text: as they are, in another case, escaped, percent-encoded, in base64 or in hex. */
export class Mask {
  /** No spelling of a secret is longer. Where text is cut, this much beside the cut may hold half of one. */
  readonly reach: number;
  private readonly maskers: ((text: string) => string)[];

  constructor(secrets: [name: string, value: string][]) {
    // The longest first, as one secret may hold another.
    this.maskers = secrets.toSorted(([, a], [, b]) => b.length - a.length).map(maskerOf);
    this.reach = Math.max(0, ...secrets.map(([, value]) => Buffer.byteLength(value) * 10));
  }

  text(text: string): string {
    return this.maskers.reduce((masked, masker) => masker(masked), text);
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
