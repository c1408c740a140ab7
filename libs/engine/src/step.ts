import TinyQueue from 'tinyqueue';
import { type EventBody, type Payload, isFinished } from '#contracts';
import type { Block } from '#language';
import { apply, createRun } from './fold.js';
import type { Command, Moment } from './protocol.js';
import { type Frame, type NodeState, type RunState, type TreeState, lineage, touch } from './state.js';

/** Something to decide next. Each kind checks for itself whether there is anything to do, so repeats are harmless. */
export type Work =
  | { do: 'consider'; run: RunState; frame: Frame; block: Block }
  | { do: 'review'; holder: NodeState }
  | { do: 'conclude'; run: RunState };

export type Timer = { at: number; node: NodeState } | { at: number; run: RunState };

function isLive(timer: Timer): boolean {
  return 'node' in timer ? timer.node.dueAt === timer.at : !isFinished(timer.run) && !timer.run.ending;
}

/** What a decision can do: record an event, give a command, and leave work or a timer for later. */
export class Step {
  moment: Moment = { now: 0, jitter: 0 };
  commands: Command[] = [];
  /** Runs that had events since the tree last came to rest. */
  readonly stirred = new Set<RunState>();
  private agenda: Work[] = [];
  private cursor = 0;
  private readonly timers = new TinyQueue<Timer>([], (a, b) => a.at - b.at);

  constructor(readonly tree: TreeState) {}

  emit(run: RunState, body: EventBody): void {
    const event = { ...body, id: run.lastEventId + 1, at: this.moment.now };
    touch(run).push(event);
    apply(run, event);
    this.stirred.add(run);
  }

  create(id: string, payload: Payload<'run.created'>): RunState {
    const run = createRun(this.tree, id, { type: 'run.created', payload, at: this.moment.now });
    this.emit(run, { type: 'run.created', payload });
    return run;
  }

  /** Work is about to go on in a run, so neither it nor any run above it is paused. */
  rouse(run: RunState): void {
    for (const each of lineage(run).toReversed()) {
      if (each.status === 'paused')
        this.emit(each, { type: 'run.status.changed', payload: { status: 'running' } });
    }
  }

  later(work: Work): void {
    this.agenda.push(work);
  }

  enter(run: RunState, frame: Frame): void {
    for (const block of frame.graph.roots) this.later({ do: 'consider', run, frame, block });
  }

  concludeLineage(run: RunState): void {
    for (const each of lineage(run)) this.later({ do: 'conclude', run: each });
  }

  takeWork(): Work | undefined {
    if (this.cursor < this.agenda.length) return this.agenda[this.cursor++];
    [this.agenda, this.cursor] = [[], 0];
    return undefined;
  }

  watch(node: NodeState): void {
    if (node.dueAt !== undefined) this.timers.push({ at: node.dueAt, node });
  }

  watchRun(run: RunState): void {
    const { timeoutMs } = run.plan;
    if (timeoutMs !== undefined && run.startedAt !== undefined)
      this.timers.push({ at: run.startedAt + timeoutMs, run });
  }

  /** Timers are never removed; one that no longer holds is dropped when its turn comes. */
  nextTimer(): Timer | undefined {
    for (let timer = this.timers.peek(); timer && !isLive(timer); timer = this.timers.peek())
      this.timers.pop();
    return this.timers.peek();
  }

  takeDueTimer(): Timer | undefined {
    return (this.nextTimer()?.at ?? Infinity) <= this.moment.now ? this.timers.pop() : undefined;
  }
}
