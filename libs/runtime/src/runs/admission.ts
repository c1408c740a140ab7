import { PinrunError, type Run, isFinished } from '#contracts';
import type { RunQueue } from './run-queue.js';

type Root = Pick<Run, 'id' | 'workflow_id' | 'source' | 'status'>;

/** The roots of one workflow that are under way, and those that its `concurrency` keeps back, with that limit. */
interface Lane {
  underWay: Set<string>;
  keptBack: Map<string, number>;
}

/** A draft must not be able to hold production up, so simulations are counted apart. */
function laneKey(root: Root): string {
  return `${root.source === 'simulation'} ${root.workflow_id}`;
}

/** Decides which new runs are taken, and when they may join the queue. */
export class Admission {
  private readonly pending = new Set<string>();
  private readonly lanes = new Map<string, Lane>();

  constructor(
    private readonly queue: RunQueue,
    private readonly maxPending: number,
  ) {}

  /** Claims a place before the run is written, so that requests that arrive together cannot overshoot. */
  reserve(id: string): void {
    if (this.pending.size >= this.maxPending) {
      throw new PinrunError(
        'ADMISSION_SATURATED',
        `${this.pending.size} runs are already waiting to start; try again shortly, or raise PINRUN_MAX_PENDING_RUNS.`,
      );
    }
    this.pending.add(id);
  }

  unreserve(id: string): void {
    this.pending.delete(id);
  }

  /** Takes in a stored root that is not finished. Those that have begun must come first. */
  admit(root: Root, concurrency: number | undefined): void {
    const lane = this.lanes.get(laneKey(root)) ?? { underWay: new Set(), keptBack: new Map() };
    this.lanes.set(laneKey(root), lane);
    if (root.status === 'pending') {
      this.pending.add(root.id);
      lane.keptBack.set(root.id, concurrency ?? Infinity);
      this.letThrough(lane);
    } else {
      lane.underWay.add(root.id);
    }
  }

  /** Told of every committed change to a root. */
  changed(root: Root): void {
    if (root.status !== 'pending') this.pending.delete(root.id);
    const lane = isFinished(root) ? this.lanes.get(laneKey(root)) : undefined;
    if (!lane) return;
    lane.underWay.delete(root.id);
    lane.keptBack.delete(root.id);
    this.letThrough(lane);
    if (lane.underWay.size === 0) this.lanes.delete(laneKey(root));
  }

  private letThrough(lane: Lane): void {
    for (const [id, limit] of lane.keptBack) {
      if (lane.underWay.size >= limit) return;
      lane.keptBack.delete(id);
      lane.underWay.add(id);
      this.queue.enqueue(id, false);
    }
  }
}
