import { type Json, isJsonObject } from '#contracts';
import type { Position, Reporter, SourceFile } from './problems.js';
import type { Spot } from './spots.js';

/** A value in a YAML file, with the means to point at it. An absent value points at the map that lacks it. */
export class Site {
  constructor(
    readonly file: SourceFile,
    private readonly spot: Spot,
    readonly value: Json | undefined,
    readonly key: string,
  ) {}

  get(key: string | number): Site {
    const { value, spot } = this;
    const name = String(key);
    const child = Array.isArray(value)
      ? value[Number(key)]
      : isJsonObject(value) && Object.hasOwn(value, name)
        ? value[name]
        : undefined;
    const at = spot.keyStart;
    return new Site(
      this.file,
      spot.children.get(name) ?? { start: at, end: at, keyStart: at, children: new Map() },
      child,
      name,
    );
  }

  /** A map's values in the order written, which an object does not keep for keys that look like numbers. */
  entries(): Site[] {
    if (!isJsonObject(this.value)) return [];
    const own = new Set(Object.keys(this.value));
    const written = [...this.spot.children.keys()].filter((name) => own.has(name));
    return [...new Set([...written, ...own])].map((name) => this.get(name));
  }

  only(keys: readonly string[]): Site {
    return this.filtered((key) => keys.includes(key));
  }

  without(keys: readonly string[]): Site {
    return this.filtered((key) => !keys.includes(key));
  }

  private filtered(keep: (key: string) => boolean): Site {
    if (!isJsonObject(this.value)) return this;
    const kept = Object.entries(this.value).filter(([key]) => keep(key));
    return new Site(this.file, this.spot, Object.fromEntries(kept), this.key);
  }

  /** A list's items; a lone value counts as a list of one. */
  items(): Site[] {
    if (this.value === undefined) return [];
    return Array.isArray(this.value) ? this.value.map((_item, index) => this.get(index)) : [this];
  }

  get written(): string | undefined {
    return this.spot.written;
  }

  /** Where the value's text begins. */
  position(): Position {
    return this.file.positionOf(this.spot.start);
  }

  keyPosition(): Position {
    return this.file.positionOf(this.spot.keyStart);
  }

  report(code: string, message: string): void {
    this.file.report(this.spot.start, code, message);
  }

  reportKey(code: string, message: string): void {
    this.file.report(this.spot.keyStart, code, message);
  }

  /**
   * Points into a scalar. Quoting, folding and indenting shift offsets, so the place is found again by the word
   * that stands there, and by how often that word came before.
   */
  readonly reportInside: Reporter = (offset, code, message) => {
    const text = this.spot.written ?? '';
    const source = this.file.text.slice(this.spot.start, this.spot.end);
    const word = /^[^\s'"\\]{1,40}/.exec(text.slice(offset, offset + 40))?.[0];
    let found = -1;
    if (word) {
      for (let at = text.indexOf(word); at >= 0 && at <= offset; at = text.indexOf(word, at + 1)) {
        found = source.indexOf(word, found + 1);
      }
    }
    this.file.report(
      this.spot.start + (found < 0 ? source.length - source.trimStart().length : found),
      code,
      message,
    );
  };
}
