// `URL` of the URL Standard. The host parses, and this class holds the parts.

import { SETTABLE_URL_PARTS, type SettableUrlPart, type UrlParts } from '../url-parts.js';
import { callHost } from './host.js';
import { URLSearchParams, urlAccess } from './url-search-params.js';
import { requireArguments, setTag, toWellFormedText } from './web-idl.js';

export { URLSearchParams };

function tryParse(args: unknown[]): UrlParts | null {
  requireArguments('URL', args, 1);
  const [text, base] = args;
  return callHost('parseUrl', toWellFormedText(text), base === undefined ? null : toWellFormedText(base));
}

function parse(args: unknown[]): UrlParts {
  const parts = tryParse(args);
  if (!parts) throw new TypeError(`Invalid URL: ${JSON.stringify(toWellFormedText(args[0]).slice(0, 200))}`);
  return parts;
}

export class URL {
  #parts: UrlParts;
  #searchParams: URLSearchParams | undefined;

  static {
    for (const part of SETTABLE_URL_PARTS) {
      Object.defineProperty(this.prototype, part, {
        configurable: true,
        enumerable: true,
        get(this: URL) {
          return this.#currentParts()[part];
        },
        set(this: URL, value: unknown) {
          this.#setPart(part, toWellFormedText(value));
        },
      });
    }
  }

  constructor(...args: unknown[]) {
    this.#parts = parse(args);
  }

  static canParse(...args: unknown[]): boolean {
    return tryParse(args) !== null;
  }

  static parse(...args: unknown[]): URL | null {
    return tryParse(args) && new URL(...args);
  }

  get href(): string {
    return this.#currentParts().href;
  }

  set href(value: unknown) {
    this.#parts = parse([value]);
    this.#updateSearchParams();
  }

  get origin(): string {
    return this.#parts.origin;
  }

  get searchParams(): URLSearchParams {
    return (this.#searchParams ??= new URLSearchParams(this.#parts.search));
  }

  toString(): string {
    return this.href;
  }

  toJSON(): string {
    return this.href;
  }

  /** Changes to `searchParams` are applied here, when the URL is next read, so that a series of them costs one call. */
  #currentParts(): UrlParts {
    if (this.#searchParams)
      urlAccess.flushChanges(this.#searchParams, (query) => {
        this.#parts = callHost('setUrlPart', this.#parts.href, 'search', query);
      });
    return this.#parts;
  }

  #setPart(part: SettableUrlPart, value: string): void {
    this.#parts = callHost('setUrlPart', this.#currentParts().href, part, value);
    if (part === 'search') this.#updateSearchParams();
  }

  #updateSearchParams(): void {
    if (this.#searchParams) urlAccess.replaceQuery(this.#searchParams, this.#parts.search);
  }
}
setTag(URL, 'URL');
