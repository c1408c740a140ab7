import { type Json, isJsonObject } from '#contracts';
import type { Position, Reporter, SourceFile } from '../diagnostics/collector.js';
import type { SourceSpan } from './source-spans.js';

/**
 * A value in a YAML file, together with its position. The compiler navigates a file with `get`, `entries` and `items`,
 * and reports each error on the value that caused it.
 */
export class YamlValue {
  constructor(
    readonly file: SourceFile,
    private readonly span: SourceSpan,
    /** Undefined if the file does not have this key. */
    readonly value: Json | undefined,
    /** The value's key in its map, or its index in its list. It is empty for the whole document. */
    readonly key: string,
  ) {}

  /** Returns a child, even if it is missing. An error on a missing child points at the key of the map that lacks it. */
  get(key: string | number): YamlValue {
    const { value, span } = this;
    const name = String(key);
    let child: Json | undefined;
    if (Array.isArray(value)) child = value[Number(key)];
    else if (isJsonObject(value) && Object.hasOwn(value, name)) child = value[name];

    const { keyStart } = span;
    const childSpan = span.children.get(name) ?? {
      start: keyStart,
      end: keyStart,
      keyStart,
      children: new Map(),
    };
    return new YamlValue(this.file, childSpan, child, name);
  }

  /** Returns a map's values in the order written. An object loses that order for keys that look like numbers. */
  entries(): YamlValue[] {
    if (!isJsonObject(this.value)) return [];
    const keys = new Set(Object.keys(this.value));
    const keysInFileOrder = [...this.span.children.keys()].filter((name) => keys.has(name));
    return [...new Set([...keysInFileOrder, ...keys])].map((name) => this.get(name));
  }

  /** Returns a list's items. Any other value counts as a list of one, and a missing value as an empty list. */
  items(): YamlValue[] {
    if (this.value === undefined) return [];
    return Array.isArray(this.value) ? this.value.map((_item, index) => this.get(index)) : [this];
  }

  /** Returns the map with only the given keys. */
  pick(keys: readonly string[]): YamlValue {
    return this.filterKeys((key) => keys.includes(key));
  }

  /** Returns the map without the given keys. */
  omit(keys: readonly string[]): YamlValue {
    return this.filterKeys((key) => !keys.includes(key));
  }

  /** A scalar's text, before YAML converted it to a number or a boolean. Undefined for a map or a list. */
  get scalarText(): string | undefined {
    return this.span.scalarText;
  }

  /** Where the value's text begins. */
  position(): Position {
    return this.file.positionOf(this.span.start);
  }

  keyPosition(): Position {
    return this.file.positionOf(this.span.keyStart);
  }

  /** Reports an error or a warning at the start of the value. */
  report(code: string, message: string): void {
    this.file.report(this.span.start, code, message);
  }

  reportAtKey(code: string, message: string): void {
    this.file.report(this.span.keyStart, code, message);
  }

  /**
   * Reports at an offset into a scalar's text. Quoting, folding and indentation make that differ from the offset in
   * the file. So this takes the word at the offset, counts which occurrence of the word it is, and finds the same
   * occurrence in the file. If that fails, it reports at the start of the scalar.
   */
  readonly reportAtOffset: Reporter = (offset, code, message) => {
    const text = this.span.scalarText ?? '';
    const source = this.file.text.slice(this.span.start, this.span.end);
    const word = /^[^\s'"\\]{1,40}/.exec(text.slice(offset, offset + 40))?.[0];
    let sourceOffset = -1;
    if (word) {
      for (let at = text.indexOf(word); at >= 0 && at <= offset; at = text.indexOf(word, at + 1)) {
        sourceOffset = source.indexOf(word, sourceOffset + 1);
      }
    }
    if (sourceOffset < 0) sourceOffset = source.length - source.trimStart().length;
    this.file.report(this.span.start + sourceOffset, code, message);
  };

  private filterKeys(keep: (key: string) => boolean): YamlValue {
    if (!isJsonObject(this.value)) return this;
    const kept = Object.entries(this.value).filter(([key]) => keep(key));
    return new YamlValue(this.file, this.span, Object.fromEntries(kept), this.key);
  }
}
