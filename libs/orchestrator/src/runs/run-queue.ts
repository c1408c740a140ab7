import type { Run } from '#contracts';
import { FairQueue, type Turn } from '#capacity';

/** Whether a queued tree has yet to start, or has started before and needs a slot again. */
export type TreeStage = 'new' | 'started';

/** What the queue must know of a tree's root. A `Run` has it, and so does the run's row in the store. */
export interface QueuedRoot extends Pick<Run, 'id' | 'workflow_id' | 'source'> {
  created_at: string | number;
}

/**
 * Hands run trees to the `Scheduler`, a limited number at a time. The queue only delivers ids: the journal is the
 * source of truth for what must run. Every implementation chooses the next tree by these rules:
 *
 * - Each workflow has a lane for its production runs, and another for its simulations. In a lane, started trees go
 *   before new ones, and each kind keeps its order.
 * - A free slot goes to the lane that holds the fewest slots. Among equals it goes to the one that has waited longest
 *   since it last gave up a slot.
 * - All simulations together compete with production as one lane, and only for one slot. They get further slots only
 *   while no production run waits.
 * - Simulations do not take the last free slot of several. Under a backlog every free slot is the last, so they get one
 *   after `MAX_PASSED_OVER` production runs have started while they waited and held none.
 */
export interface RunQueue {
  /** Whether a tree may be delivered to a server other than the one that queued it. */
  readonly isShared: boolean;
  /** Whether this tree would be delivered to this server at once, if it were queued now. */
  hasRoomHere(root: QueuedRoot): boolean;
  /** Queues a tree, unless it is already waiting. */
  enqueue(root: QueuedRoot, stage: TreeStage): void;
  /** Begins to deliver trees. Each tree holds its slot until `deliver` resolves. It must not reject. */
  start(deliver: (rootId: string) => Promise<void>): void;
  /** Stops delivering. Trees that already have a slot keep it. */
  stop(): void;
  close(): Promise<void>;
}

export const MAX_PASSED_OVER = 20;

/** The name of the lane, and of its only item, that stands for all simulations among production. No id has a space. */
const ALL_SIMULATIONS = 'all simulations';

/** The in-memory queue of a single server, used with SQLite. */
export class LocalRunQueue implements RunQueue {
  readonly isShared = false;
  private readonly production = new FairQueue<string>();
  private readonly simulations = new FairQueue<string>();
  /** The items that wait in the two queues. */
  private readonly waiting = new Set<string>();
  /** How many production runs have started since the simulations began to wait without a slot. */
  private passedOver = 0;
  /** Set while the queue is delivering. */
  private deliver: ((rootId: string) => Promise<void>) | undefined;

  constructor(private readonly slots: number) {}

  hasRoomHere({ source }: QueuedRoot): boolean {
    return (
      this.deliver !== undefined && (source === 'simulation' ? this.hasRoomForSimulation : this.freeSlots > 0)
    );
  }

  enqueue({ id, workflow_id, source }: QueuedRoot, stage: TreeStage): void {
    if (this.waiting.has(id)) return;
    this.waiting.add(id);
    (source === 'simulation' ? this.simulations : this.production).add(workflow_id, id, stage === 'started');
    this.fillSlots();
  }

  start(deliver: (rootId: string) => Promise<void>): void {
    this.deliver = deliver;
    this.fillSlots();
  }

  stop(): void {
    this.deliver = undefined;
  }

  close(): Promise<void> {
    this.stop();
    return Promise.resolve();
  }

  private get freeSlots(): number {
    return this.slots - this.production.held - this.simulations.held;
  }

  private get hasRoomForSimulation(): boolean {
    return this.freeSlots > (this.slots > 1 ? 1 : 0);
  }

  private get areSimulationsShutOut(): boolean {
    return this.simulations.waiting > 0 && this.simulations.held === 0;
  }

  private fillSlots(): void {
    const { production, waiting } = this;
    if (this.areSimulationsShutOut && !waiting.has(ALL_SIMULATIONS)) {
      waiting.add(ALL_SIMULATIONS);
      production.add(ALL_SIMULATIONS, ALL_SIMULATIONS);
    }
    while (this.deliver && this.freeSlots > 0) {
      const turn = this.takeNext();
      if (!turn) return;
      waiting.delete(turn.item);
      void this.deliver(turn.item).finally(() => {
        turn.release();
        this.fillSlots();
      });
    }
  }

  private takeNext(): Turn<string> | undefined {
    if (this.passedOver >= MAX_PASSED_OVER) return this.takeSimulation();
    const turn = this.production.take();
    if (!turn) return this.hasRoomForSimulation ? this.takeSimulation() : undefined;
    if (turn.item !== ALL_SIMULATIONS) {
      if (this.areSimulationsShutOut) this.passedOver++;
      return turn;
    }
    turn.release();
    this.waiting.delete(ALL_SIMULATIONS);
    return this.areSimulationsShutOut && this.hasRoomForSimulation ? this.takeSimulation() : this.takeNext();
  }

  private takeSimulation(): Turn<string> | undefined {
    this.passedOver = 0;
    return this.simulations.take();
  }
}
