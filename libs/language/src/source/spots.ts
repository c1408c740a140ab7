import { EVENT_ID, type Event, SCALAR_STYLE, getScalarValue } from 'js-yaml';
import { isInexactInteger } from '#contracts';
import { warnOfPlainScalar } from '../warnings/plain-scalar.js';
import type { SourceFile } from './problems.js';

/** Where a YAML value stands in its file. */
export interface Spot {
  start: number;
  end: number;
  keyStart: number;
  /** The text of a scalar as it was written, before YAML made a number or a boolean of it. */
  written?: string;
  children: Map<string, Spot>;
}

export const UNQUOTED_TEMPLATE =
  'YAML reads "{{" at the start of a value as a map; put the value in quotes: "{{ ... }}"';

/**
 * Builds the tree of positions, and reports the slips that only the events show. `readable` is false if one of
 * them would make the document's value wrong.
 */
export function locate(
  events: Event[],
  file: SourceFile,
): { root: Spot; readable: boolean; stripped: Event[] } {
  const anchors = new Map<string, Spot>();
  const stripped: Event[] = events.slice(0, 1);
  let next = 1;
  let readable = true;

  const closes = (): boolean => (events[next]?.type ?? EVENT_ID.POP) === EVENT_ID.POP;
  const take = (): Event | undefined => {
    const event = events[next++];
    if (event) stripped.push(event);
    return event;
  };

  const readPairs = (spot: Spot): void => {
    const merged: Spot[] = [];
    while (!closes()) {
      const key = read(spot.start);
      const value = read(key.start);
      const name = key.written;
      if (name === undefined) {
        readable = false;
        file.report(key.start, 'yaml_syntax', 'a key must be text, not a list or a map');
      } else if (name === '<<') {
        merged.push(
          ...(file.text[value.start] === '[' || value.children.has('0') ? value.children.values() : [value]),
        );
      } else {
        if (spot.children.has(name))
          file.report(key.start, 'duplicate_key', `duplicate key "${name}"; keep one, or rename one`);
        if (name === '__proto__')
          file.report(key.start, 'invalid_name', '"__proto__" cannot be used as a name');
        spot.children.set(name, { ...value, keyStart: key.start });
      }
    }
    for (const source of merged) {
      for (const [name, child] of source.children)
        if (!spot.children.has(name)) spot.children.set(name, child);
    }
  };

  /** Puts a plain word in the place of `{{ ... }}`, so that the rest of the file can still be checked. */
  const skipTemplate = (start: number): void => {
    file.report(start, 'unquoted_template', UNQUOTED_TEMPLATE);
    for (let depth = 1; depth > 0 && next < events.length; next++) {
      const type = events[next]?.type;
      depth += type === EVENT_ID.POP ? -1 : type === EVENT_ID.MAPPING || type === EVENT_ID.SEQUENCE ? 1 : 0;
    }
    const absent = { anchorStart: -1, anchorEnd: -1, tagStart: -1, tagEnd: -1 };
    const braces = { valueStart: start, valueEnd: start + 1 };
    stripped[stripped.length - 1] = {
      type: EVENT_ID.SCALAR,
      ...absent,
      ...braces,
      style: SCALAR_STYLE.PLAIN,
      chomping: 1,
      indent: 0,
      fast: true,
    };
  };

  const read = (near: number): Spot => {
    const event = take();
    const spot: Spot = { start: near, end: near, keyStart: near, children: new Map() };
    if (!event || event.type === EVENT_ID.POP || event.type === EVENT_ID.DOCUMENT) return spot;
    const anchor = file.text.slice(event.anchorStart, event.anchorEnd);
    if (event.type === EVENT_ID.ALIAS) return anchors.get(anchor) ?? spot;
    if (event.type === EVENT_ID.SCALAR) {
      if (event.valueStart >= 0) [spot.start, spot.end] = [event.valueStart, event.valueEnd];
      spot.written = getScalarValue(file.text, event);
      if (event.style === SCALAR_STYLE.PLAIN && isInexactInteger(spot.written))
        file.report(spot.start, 'invalid_value', 'a number cannot hold all these digits; put them in quotes');
      if (event.style === SCALAR_STYLE.PLAIN) warnOfPlainScalar(spot, file);
    } else {
      spot.start = event.start;
      if (file.text.startsWith('{{', event.start)) {
        skipTemplate(event.start);
      } else {
        if (event.type === EVENT_ID.MAPPING) readPairs(spot);
        else while (!closes()) spot.children.set(String(spot.children.size), read(spot.start));
        take();
      }
    }
    spot.keyStart = spot.start;
    if (event.anchorStart >= 0) anchors.set(anchor, spot);
    return spot;
  };

  const root = read(0);
  return { root, readable, stripped: stripped.concat(events.slice(next)) };
}
