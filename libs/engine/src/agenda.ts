import type { Block } from '#language';
import type { Frame, NodeState, RunState, TreeState } from './state/types.js';

/**
 * No further attempt is rendered while a tree's executors hold tasks of this size together. Without that, a wide loop
 * would load the input of every iteration at once, although only a few can run.
 */
const MAX_TASK_BYTES = 16 * 1024 * 1024;

/** A decision to make later. Each one first checks whether there is anything to do, so a duplicate is harmless. */
export type AgendaItem =
  /** Start, skip or fail a block whose needs have finished. See `tryStartNode`. */
  | { type: 'startNode'; run: RunState; frame: Frame; block: Block }
  /** Start a retry that is due, or an attempt that a crash interrupted, unless the node has moved on from `status`. */
  | { type: 'restartNode'; node: NodeState; status: NodeState['status']; attempt: number }
  /** Complete a `wait` node whose time is over. */
  | { type: 'endWait'; node: NodeState }
  /** Start the next work inside a container, or finish it. See `advanceContainer`. */
  | { type: 'advanceContainer'; container: NodeState }
  /** Take the next step towards a run's final status. See `tryFinishRun`. */
  | { type: 'finishRun'; run: RunState };

/** A first-in, first-out queue. `Array.shift` would copy a long one for each item. */
class Queue<Item> {
  private items: Item[] = [];
  private headIndex = 0;

  get first(): Item | undefined {
    return this.items[this.headIndex];
  }

  add(item: Item): void {
    this.items.push(item);
  }

  removeFirst(): void {
    if (++this.headIndex < this.items.length) return;
    this.items = [];
    this.headIndex = 0;
  }
}

/** The decisions that a `Machine` has yet to make, in order. */
export class Agenda {
  private readonly queue = new Queue<AgendaItem>();
  /** The items that would have rendered a task while the tree's tasks were too large. They go first once there is room. */
  private readonly deferred = new Queue<AgendaItem>();
  /** The item that `next` has returned, until `finishCurrent` is called. */
  private current: AgendaItem | undefined;

  constructor(private readonly tree: TreeState) {}

  /** True if some items wait for the tree's attempts to end. */
  get hasDeferredItems(): boolean {
    return this.deferred.first !== undefined;
  }

  add(item: AgendaItem): void {
    this.queue.add(item);
  }

  /** Returns the next item that can be decided. It returns the same item again until `finishCurrent` is called. */
  next(): AgendaItem | undefined {
    const hasRoom = this.tree.taskBytes < MAX_TASK_BYTES;
    while (!this.current) {
      const source = hasRoom && this.hasDeferredItems ? this.deferred : this.queue;
      const item = source.first;
      if (!item) return undefined;
      source.removeFirst();
      if (!hasRoom && (item.type === 'startNode' || item.type === 'restartNode')) this.deferred.add(item);
      else this.current = item;
    }
    return this.current;
  }

  finishCurrent(): void {
    this.current = undefined;
  }
}
