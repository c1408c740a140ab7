import TinyQueue from 'tinyqueue';
import { type EventBody, type EventPayload, isFinished } from '#contracts';
import { Agenda, type AgendaItem } from './agenda.js';
import type { NodeHash } from './decisions/node-hash.js';
import type { Command, ClockReading } from './protocol.js';
import { addRun, applyEvent } from './state/fold.js';
import { type NewEvent, addUnsavedEvent, toNewEvent } from './state/storage.js';
import { selfAndAncestors } from './state/tree.js';
import type { Frame, NodeState, RunState, TreeState } from './state/types.js';

/** A node's `dueAt`, or a run's timeout. */
export type Timer = { at: number; node: NodeState } | { at: number; run: RunState };

function isTimerCurrent(timer: Timer): boolean {
  return 'node' in timer ? timer.node.dueAt === timer.at : !isFinished(timer.run) && !timer.run.ending;
}

/**
 * The means by which a decision has an effect: it emits events, issues commands, adds to the agenda and sets timers.
 * Each `Machine` has one context, and passes it to the functions in decisions/ and blocks/.
 */
export class EngineContext {
  /** Set by the `Machine` at the start of each call. */
  clock: ClockReading = { now: 0, jitter: 0 };
  /** The commands that the driver has not taken yet. */
  readonly commands: Command[] = [];
  /** The runs that have changed since the agenda was last empty. Only they and their ancestors can need pausing. */
  readonly pauseCandidates = new Set<RunState>();
  readonly agenda: Agenda;
  /** The hash that the agenda's first item was computing when it had to stop for values. */
  unfinishedHash: NodeHash | undefined;
  private readonly timers = new TinyQueue<Timer>([], (a, b) => a.at - b.at);

  constructor(readonly tree: TreeState) {
    this.agenda = new Agenda(tree);
  }

  /** Appends an event to a run's journal, and applies it to the state at once. */
  emit(run: RunState, body: EventBody): void {
    this.append(run, toNewEvent({ id: run.lastEventId + 1, at: this.clock.now, ...body }));
  }

  /** Adds a pending run to the tree, and emits its first event. */
  createRun(id: string, payload: EventPayload<'run.created'>): RunState {
    const created = toNewEvent({ type: 'run.created', payload, id: 1, at: this.clock.now });
    const run = addRun(this.tree, id, created.outline);
    this.append(run, created);
    return run;
  }

  private append(run: RunState, event: NewEvent): void {
    addUnsavedEvent(run, event);
    applyEvent(run, event.outline);
    this.pauseCandidates.add(run);
  }

  /** Sets a run and its ancestors back to `running`, if they are paused. Call this before work continues in the run. */
  unpause(run: RunState): void {
    for (const each of selfAndAncestors(run).toReversed()) {
      if (each.status === 'paused')
        this.emit(each, { type: 'run.status.changed', payload: { status: 'running' } });
    }
  }

  /** Adds an item to the end of the agenda. */
  enqueue(item: AgendaItem): void {
    this.agenda.add(item);
  }

  /** Enqueues the start of the frame's blocks that have no needs. */
  startFrame(run: RunState, frame: Frame): void {
    for (const block of frame.graph.roots) this.enqueue({ type: 'startNode', run, frame, block });
  }

  /**
   * Enqueues `finishRun` for a run and for each of its ancestors, as any of them may be waiting for work in this run.
   */
  enqueueFinishWithAncestors(run: RunState): void {
    for (const each of selfAndAncestors(run)) this.enqueue({ type: 'finishRun', run: each });
  }

  /** Sets a timer for the node's `dueAt`, if it has one. */
  setNodeTimer(node: NodeState): void {
    if (node.dueAt !== undefined) this.timers.push({ at: node.dueAt, node });
  }

  /** Sets a timer for the workflow's `timeout`, if it has one. */
  setRunTimer(run: RunState): void {
    const { timeoutMs } = run.plan;
    if (timeoutMs !== undefined && run.startedAt !== undefined)
      this.timers.push({ at: run.startedAt + timeoutMs, run });
  }

  /**
   * Returns the earliest timer. Timers are never cancelled: an outdated one is dropped here, once it is the earliest.
   */
  nextTimer(): Timer | undefined {
    for (let timer = this.timers.peek(); timer && !isTimerCurrent(timer); timer = this.timers.peek())
      this.timers.pop();
    return this.timers.peek();
  }

  /** Removes and returns the earliest timer, if its time has come. */
  takeDueTimer(): Timer | undefined {
    return (this.nextTimer()?.at ?? Infinity) <= this.clock.now ? this.timers.pop() : undefined;
  }
}
