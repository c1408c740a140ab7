// The work that guest modules hand to Node, which has the tables for it: domain names, encodings, locales and zones.
// A script can tamper with a request, so no function here may trust its arguments to name a property.

import { TextDecoder } from 'node:util';
import { LIMITS } from '#contracts/limits';
import { createIntlFunctions } from './host-intl.js';
import { SETTABLE_URL_PARTS, type SettableUrlPart, type UrlParts } from './url-parts.js';

function partsOf(url: URL): UrlParts {
  const { href, origin, protocol, username, password, host, hostname, port, pathname, search, hash } = url;
  return { href, origin, protocol, username, password, host, hostname, port, pathname, search, hash };
}

const urlFunctions = {
  /** Returns null if the text is not a URL. */
  parseUrl(text: string, base: string | null): UrlParts | null {
    try {
      return partsOf(new URL(text, base ?? undefined));
    } catch {
      return null;
    }
  },
  setUrlPart(href: string, part: SettableUrlPart, value: string): UrlParts {
    const url = new URL(href);
    // A setter of Node's parses the URL again, and ends the process if it cannot.
    if (!urlFunctions.parseUrl(url.href, null)) throw new TypeError('Invalid URL');
    if (SETTABLE_URL_PARTS.includes(part)) url[part] = value;
    return partsOf(url);
  },
};

/** A guest's `TextDecoder`. */
export interface DecoderSettings {
  id: number;
  encoding: string;
  fatal: boolean;
  ignoreBOM: boolean;
}

/** Bytes cross as "binary text", in which each character stands for one byte. */
function createEncodingFunctions() {
  /** By id, the decoders that are in the middle of a stream. */
  const openDecoders = new Map<number, TextDecoder>();
  return {
    toBase64: (binary: string): string => btoa(binary),
    fromBase64: (base64: string): string => atob(base64),
    encodingOfLabel: (label: string): string => new TextDecoder(label).encoding,
    decode({ id, encoding, fatal, ignoreBOM }: DecoderSettings, binary: string, isLast: boolean): string {
      if (typeof id !== 'number' || typeof binary !== 'string')
        throw new TypeError('the request is not valid');
      const decoder = openDecoders.get(id) ?? new TextDecoder(encoding, { fatal, ignoreBOM });
      openDecoders.delete(id);
      if (openDecoders.size >= LIMITS.codeHostObjects)
        throw new RangeError(
          `at most ${LIMITS.codeHostObjects} TextDecoders may be in the middle of a stream`,
        );
      // Without `stream`, some versions of Node take a shortcut that decodes windows-1252 as ISO-8859-1.
      const text = decoder.decode(Buffer.from(binary, 'latin1'), { stream: true });
      if (isLast) return text + decoder.decode();
      openDecoders.set(id, decoder);
      return text;
    },
  };
}

/** Creates the host functions of one script. Their arguments and results are JSON. */
export function createHostFunctions() {
  return { ...urlFunctions, ...createEncodingFunctions(), ...createIntlFunctions() };
}

export type HostFunctions = ReturnType<typeof createHostFunctions>;
