// The stored form of an event. Large values are cut out of its payload and kept by their SHA-256, so that a value which
// passes through many blocks or runs is stored once, and a journal can be read without them.

import { createHash } from 'node:crypto';
import type { RunEvent } from './events.js';
import type { Json } from './json.js';

/** A value of about this size or more is stored apart from its event. */
const LARGE_VALUE_BYTES = 32 * 1024;
/** A list or a map with more large members than this is stored in one piece, to keep the references few. */
const MAX_LARGE_MEMBERS = 32;

type Path = (string | number)[];

/** Where a payload may hold a large value. The rest of a payload stays in place, as the engine's fold reads it. */
const VALUE_PATHS: Partial<Record<RunEvent['type'], string[][]>> = {
  'run.created': [['inputs']],
  'run.completed': [['outputs']],
  'node.started': [['items']],
  'node.iterated': [['output']],
  'node.completed': [['output']],
  'node.failed': [['output']],
  'node.log': [['lines']],
  'approval.requested': [['message'], ['schema']],
  'approval.answered': [['response']],
  'signal.received': [['data']],
  'model.called': [
    ['request'],
    ['answer', 'text'],
    ['answer', 'tool_calls'],
    ['answer', 'thoughts'],
    ['wire'],
  ],
  'tool.called': [['arguments'], ['result']],
};

/** Says which large value belongs at a path in a payload. `bytes` is the size of the value as JSON. */
export interface LargeValueRef {
  path: Path;
  sha256: string;
  bytes: number;
}

export interface PackedEvent extends Pick<RunEvent, 'id' | 'type' | 'at'> {
  /** The payload as JSON, with null in place of each large value. */
  payload: string;
  largeValues: LargeValueRef[];
}

/** An event that was read without its large values. Each of those is null, whatever the payload's type says. */
export type EventOutline = RunEvent & { payloadBytes: number; largeValues: LargeValueRef[] };

function valueAt(payload: unknown, path: Path): unknown {
  return path.reduce<unknown>((parent, key) => Object(parent)[key], payload);
}

/** Returns a copy of `container` with another value at a path. Only the lists and maps on that path are copied. */
function withValueAt(container: unknown, [key, ...rest]: Path, value: Json): unknown {
  if (key === undefined) return value;
  const member = withValueAt(valueAt(container, [key]), rest, value);
  return Array.isArray(container)
    ? container.with(Number(key), member)
    : { ...Object(container), [key]: member };
}

/**
 * Estimates a value's size as JSON, and finds the paths of the parts to cut out. A list or a map that only wraps large
 * values stays in place. So `{ text: X }` and `[X]` share X with every other event that holds it.
 */
function findLargeParts(value: unknown): { size: number; paths: Path[] } {
  if (typeof value !== 'object' || value === null) {
    const size = typeof value === 'string' ? value.length + 3 : 8;
    return { size, paths: size < LARGE_VALUE_BYTES ? [] : [[]] };
  }
  let smallSize = 2;
  let largeSize = 0;
  const paths: Path[] = [];
  for (const [key, member] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    const parts = findLargeParts(member);
    if (typeof key === 'string') smallSize += key.length + 3;
    if (parts.paths.length === 0) smallSize += parts.size;
    else largeSize += parts.size;
    for (const path of parts.paths) paths.push([key, ...path]);
  }
  const isWrapper = smallSize < LARGE_VALUE_BYTES && paths.length <= MAX_LARGE_MEMBERS;
  return { size: smallSize + largeSize, paths: isWrapper ? paths : [[]] };
}

const NO_CONTENTS: ReadonlyMap<string, Buffer> = new Map();

/** Converts an event to its stored form. `contents` has the JSON of its large values, by SHA-256. */
export function packEvent(event: RunEvent): { packed: PackedEvent; contents: ReadonlyMap<string, Buffer> } {
  const largeValues: LargeValueRef[] = [];
  let contents: Map<string, Buffer> | undefined;
  let payload: unknown = event.payload;
  for (const fieldPath of VALUE_PATHS[event.type] ?? []) {
    for (const innerPath of findLargeParts(valueAt(payload, fieldPath)).paths) {
      const path = [...fieldPath, ...innerPath];
      const content = Buffer.from(JSON.stringify(valueAt(payload, path)));
      const sha256 = createHash('sha256').update(content).digest('hex');
      largeValues.push({ path, sha256, bytes: content.length });
      (contents ??= new Map()).set(sha256, content);
      payload = withValueAt(payload, path, null);
    }
  }
  const { id, type, at } = event;
  const packed = { id, type, at, payload: JSON.stringify(payload), largeValues };
  return { packed, contents: contents ?? NO_CONTENTS };
}

/** Parses a stored event, and leaves its large values out. `payload` spares the parsing, if the caller has it. */
export function toEventOutline(
  packed: PackedEvent,
  payload: unknown = JSON.parse(packed.payload),
): EventOutline {
  const { id, type, at, largeValues } = packed;
  const outline = { id, type, at, payload, largeValues, payloadBytes: Buffer.byteLength(packed.payload) };
  // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- no schema fits a payload that lacks its values
  return outline as EventOutline;
}

/** Returns the whole event, with its large values put back. `contents` has their JSON, by SHA-256. */
export function unpackEvent(outline: EventOutline, contents: ReadonlyMap<string, Buffer>): RunEvent {
  let event: unknown = { id: outline.id, type: outline.type, at: outline.at, payload: outline.payload };
  for (const { path, sha256 } of outline.largeValues) {
    const content = contents.get(sha256);
    if (!content) throw new Error(`the store lacks the large value ${sha256} of event ${outline.id}`);
    event = withValueAt(event, ['payload', ...path], JSON.parse(content.toString()));
  }
  // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- these values make the outline's type true
  return event as RunEvent;
}
