// Connects a tree's state to what is stored of it: it counts the stored bytes, and refers to the values in events.

import { type EventOutline, type PackedEvent, type RunEvent, packEvent, toEventOutline } from '#contracts';
import { JournalValue } from './journal-value.js';
import { markUnsaved } from './tree.js';
import type { RunState, TreeState } from './types.js';

/** An event as the fold gets it. */
export type FoldEvent = EventOutline & {
  /** Only for a new event: the event itself, which has the large values. */
  original?: RunEvent;
};

/** Adds an event to the tree's stored size. Returns the SHA-256 of each large value that is new to the tree. */
export function countStoredEvent(tree: TreeState, { payloadBytes, largeValues }: EventOutline): string[] {
  const added: string[] = [];
  tree.storedBytes += payloadBytes;
  for (const { sha256, bytes } of largeValues) {
    if (tree.largeValueHashes.has(sha256)) continue;
    tree.largeValueHashes.add(sha256);
    tree.storedBytes += bytes;
    added.push(sha256);
  }
  return added;
}

/** A new event, in the forms that the feed, the store and the fold need. */
export interface NewEvent {
  packed: PackedEvent;
  /** The JSON of its large values, by SHA-256. */
  contents: ReadonlyMap<string, Buffer>;
  outline: Required<FoldEvent>;
}

/** Whether the fold keeps nothing of an event but ids and numbers. Most events are of these types. */
function hasNoValues({ type, payload }: RunEvent): boolean {
  return type === 'node.started'
    ? payload.items === undefined
    : type === 'node.queued' || type === 'model.started' || type === 'node.stream.delta';
}

/**
 * The fold gets a copy that is parsed from the stored form, so the state is what a reload would give. That copy also
 * lets go of any long text that a value was cut from, which V8 would otherwise keep.
 */
export function toNewEvent(event: RunEvent): NewEvent {
  const { packed, contents } = packEvent(event);
  const outline = toEventOutline(packed, hasNoValues(event) ? event.payload : undefined);
  return { packed, contents, outline: Object.assign(outline, { original: event }) };
}

/** Adds a new event to the run's unsaved changes. */
export function addUnsavedEvent(run: RunState, { packed, contents, outline }: NewEvent): void {
  const added = countStoredEvent(run.tree, outline);
  const unsaved = markUnsaved(run);
  unsaved.events.push(outline.original);
  unsaved.packedEvents.push(packed);
  for (const [sha256, content] of contents)
    if (added.includes(sha256)) unsaved.largeValues.push({ sha256, content });
  run.tree.unsavedBytes += outline.largeValues.reduce((sum, { bytes }) => sum + bytes, outline.payloadBytes);
}

/** Returns a reference to a value in an event that is being folded. `select` must find a value in that event. */
export function referToValue<Content>(
  run: Pick<RunState, 'id' | 'tree'>,
  event: FoldEvent,
  select: (event: RunEvent) => Content | undefined,
): JournalValue<Content> {
  const outlineBytes = Buffer.byteLength(JSON.stringify(select(event)));
  const size = event.largeValues.reduce((sum, { bytes }) => sum + bytes - 'null'.length, outlineBytes);
  const value = new JournalValue(run.id, event.id, size, select);
  if (value.isResident) {
    value.content = select(event);
  } else if (event.original) {
    const isCacheable = event.largeValues.length === 0;
    value.content = select(isCacheable ? event : event.original);
    run.tree.unsavedValues.push({ value, isCacheable });
  }
  return value;
}
