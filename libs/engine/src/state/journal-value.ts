// The engine's state does not own the values that a run produces, such as its nodes' outputs. It refers to the events
// that hold them. The driver unloads a value once it is on disk, and loads it again when a decision reads it. So a
// tree's memory follows the work in flight, and not everything that it has done.

import { Failure, type Json, LIMITS, type RunEvent, formatBytes } from '#contracts';
import { RenderInterrupt } from '#language';

/** A value of up to this size as JSON is always in memory, as it takes little more room than its reference. */
const RESIDENT_BYTES = 256;

/** How much a decision asks the driver to load in one go, where it has the choice. */
export const LOAD_BATCH_BYTES = 4 * 1024 * 1024;

/** A value in one event of a run's journal. Decisions read it with `ValueReader`. */
export class JournalValue<Content = Json> {
  /** Undefined while the value is only on disk. */
  content: Content | undefined;

  constructor(
    readonly runId: string,
    readonly eventId: number,
    /** The size of the value as JSON. */
    readonly bytes: number,
    /** Finds the value in its event. */
    readonly select: (event: RunEvent) => Content | undefined,
  ) {}

  get isResident(): boolean {
    return this.bytes <= RESIDENT_BYTES;
  }
}

/**
 * Thrown by a decision that reads a value which is not in memory. The decision has changed nothing yet, so the driver
 * loads the values and has it made again.
 */
export class ValuesNeeded extends RenderInterrupt {
  /**
   * Every value that the decision has read so far, with its content if that is in memory. Holding the contents here
   * keeps them for the next try, even if they are unloaded in the meantime.
   */
  readonly values: Map<JournalValue<unknown>, unknown>;

  constructor(values: Iterable<JournalValue<unknown>>) {
    super('a value is not in memory');
    this.values = new Map(Array.from(values, (value) => [value, value.content]));
  }
}

/** Reads values for a tree's decisions, and limits how much one decision may have in memory. */
export class ValueReader {
  private readonly valuesRead = new Set<JournalValue<unknown>>();
  private bytesRead = 0;

  /** Forgets the values read so far. Call it when a decision begins, or when it has no more use for them. */
  reset(): void {
    if (this.valuesRead.size > 0) this.valuesRead.clear();
    this.bytesRead = 0;
  }

  /** Returns a value's content. Throws like `require`. */
  read<Content>(value: JournalValue<Content>): Content {
    if (!value.isResident) this.require([value]);
    if (value.content === undefined) throw new Error(`event ${value.eventId} has lost its value`);
    return value.content;
  }

  /** Like `read`, but a missing value is null. */
  readOrNull<Content>(value: JournalValue<Content> | undefined): Content | null {
    return value ? this.read(value) : null;
  }

  /**
   * Throws `ValuesNeeded` unless all the values are in memory, so that the driver can load them in one go. Throws a
   * `Failure` if the decision has already read too much. That does not depend on which values are in memory.
   */
  require(values: Iterable<JournalValue<unknown> | undefined>): void {
    let isAnyMissing = false;
    for (const value of values) {
      if (!value || value.isResident) continue;
      isAnyMissing ||= value.content === undefined;
      if (this.valuesRead.has(value)) continue;
      if (this.bytesRead > LIMITS.readBytes) {
        throw new Failure(
          'limit_exceeded',
          `it reads more than ${formatBytes(LIMITS.readBytes)} of inputs and outputs at once; have the blocks before it keep less`,
        );
      }
      this.valuesRead.add(value);
      this.bytesRead += value.bytes;
    }
    if (isAnyMissing) throw new ValuesNeeded(this.valuesRead);
  }
}

/** A value whose event is not on disk yet. */
export interface UnsavedValue {
  value: JournalValue<unknown>;
  /**
   * False for a large value, which is not copied when its event is emitted. It may be an excerpt that keeps a far longer
   * text in memory.
   */
  isCacheable: boolean;
}
