import { EVENT_ID, type Event, SCALAR_STYLE, getScalarValue } from 'js-yaml';
import { isInexactInteger } from '#contracts';
import type { SourceFile } from '../diagnostics/collector.js';
import { warnAboutPlainScalar } from '../warnings/plain-scalar.js';

/** The position of a YAML value, as offsets into its file's text. */
export interface SourceSpan {
  start: number;
  /** Only meaningful for a scalar. */
  end: number;
  /** The start of the value's key. For a value without a key, this is the same as `start`. */
  keyStart: number;
  /** A scalar's text, before YAML converted it to a number or a boolean. */
  scalarText?: string;
  /** The spans of a map's values by key, or of a list's items by index. */
  children: Map<string, SourceSpan>;
}

interface SpanTree {
  root: SourceSpan;
  /** False if a reported error would make the document's value wrong, so that it must not be constructed. */
  isReadable: boolean;
  /** The parser's events, with a placeholder for each unquoted template. */
  repairedEvents: Event[];
}

export const UNQUOTED_TEMPLATE =
  'YAML reads "{{" at the start of a value as a map; put the value in quotes: "{{ ... }}"';

/**
 * Builds the tree of spans from the YAML parser's events. It also reports the mistakes that can be seen only in the
 * events and not in the parsed value, such as a duplicate key.
 */
export function buildSpanTree(events: Event[], file: SourceFile): SpanTree {
  const anchors = new Map<string, SourceSpan>();
  // The first event opens the document.
  const repairedEvents: Event[] = events.slice(0, 1);
  let nextIndex = 1;
  let isReadable = true;

  const isAtCollectionEnd = (): boolean => (events[nextIndex]?.type ?? EVENT_ID.POP) === EVENT_ID.POP;
  const takeEvent = (): Event | undefined => {
    const event = events[nextIndex++];
    if (event) repairedEvents.push(event);
    return event;
  };

  const readMapEntries = (span: SourceSpan): void => {
    const mergedMaps: SourceSpan[] = [];
    while (!isAtCollectionEnd()) {
      const key = readValue(span.start);
      const value = readValue(key.start);
      const name = key.scalarText;
      if (name === undefined) {
        isReadable = false;
        file.report(key.start, 'yaml_syntax', 'a key must be text, not a list or a map');
      } else if (name === '<<') {
        const isList = file.text[value.start] === '[' || value.children.has('0');
        mergedMaps.push(...(isList ? value.children.values() : [value]));
      } else {
        if (span.children.has(name))
          file.report(key.start, 'duplicate_key', `duplicate key "${name}"; keep one, or rename one`);
        if (name === '__proto__')
          file.report(key.start, 'invalid_name', '"__proto__" cannot be used as a name');
        span.children.set(name, { ...value, keyStart: key.start });
      }
    }
    for (const merged of mergedMaps) {
      for (const [name, child] of merged.children)
        if (!span.children.has(name)) span.children.set(name, child);
    }
  };

  /** Replaces the events of an unquoted `{{ ... }}` with one scalar, so that the rest of the file can be checked. */
  const replaceUnquotedTemplate = (start: number): void => {
    file.report(start, 'unquoted_template', UNQUOTED_TEMPLATE);
    for (let depth = 1; depth > 0 && nextIndex < events.length; nextIndex++) {
      const type = events[nextIndex]?.type;
      if (type === EVENT_ID.POP) depth--;
      else if (type === EVENT_ID.MAPPING || type === EVENT_ID.SEQUENCE) depth++;
    }
    const noAnchorOrTag = { anchorStart: -1, anchorEnd: -1, tagStart: -1, tagEnd: -1 };
    const firstBrace = { valueStart: start, valueEnd: start + 1 };
    repairedEvents[repairedEvents.length - 1] = {
      type: EVENT_ID.SCALAR,
      ...noAnchorOrTag,
      ...firstBrace,
      style: SCALAR_STYLE.PLAIN,
      chomping: 1,
      indent: 0,
      fast: true,
    };
  };

  /** `fallbackOffset` becomes the position of a value that has no text, such as the one in `key:`. */
  const readValue = (fallbackOffset: number): SourceSpan => {
    const event = takeEvent();
    const span: SourceSpan = {
      start: fallbackOffset,
      end: fallbackOffset,
      keyStart: fallbackOffset,
      children: new Map(),
    };
    if (!event || event.type === EVENT_ID.POP || event.type === EVENT_ID.DOCUMENT) return span;
    const anchor = file.text.slice(event.anchorStart, event.anchorEnd);
    if (event.type === EVENT_ID.ALIAS) return anchors.get(anchor) ?? span;
    if (event.type === EVENT_ID.SCALAR) {
      if (event.valueStart >= 0) {
        span.start = event.valueStart;
        span.end = event.valueEnd;
      }
      span.scalarText = getScalarValue(file.text, event);
      if (event.style === SCALAR_STYLE.PLAIN && isInexactInteger(span.scalarText))
        file.report(span.start, 'invalid_value', 'a number cannot hold all these digits; put them in quotes');
      if (event.style === SCALAR_STYLE.PLAIN) warnAboutPlainScalar(span, file);
    } else {
      span.start = event.start;
      if (file.text.startsWith('{{', event.start)) {
        replaceUnquotedTemplate(event.start);
      } else {
        if (event.type === EVENT_ID.MAPPING) readMapEntries(span);
        else
          while (!isAtCollectionEnd()) span.children.set(String(span.children.size), readValue(span.start));
        takeEvent(); // The event that ends the map or the list.
      }
    }
    span.keyStart = span.start;
    if (event.anchorStart >= 0) anchors.set(anchor, span);
    return span;
  };

  const root = readValue(0);
  return { root, isReadable, repairedEvents: repairedEvents.concat(events.slice(nextIndex)) };
}
