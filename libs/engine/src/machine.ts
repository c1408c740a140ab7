// How the engine works:
//
//   input ──▶ decision ──▶ events ──▶ fold ──▶ state
//              ▲  │  └───▶ commands
//              │  ▼
//             agenda
//
// 1. An input (protocol.ts) says that something has happened outside: an attempt ended, a timer is due, a person
//    answered. `accept` hands it to a function in decisions/ or blocks/.
// 2. That function reads the state and emits events. Each event is at once folded into the state (state/fold.ts), and
//    kept for the journal. Reading a journal back uses the same fold, so it arrives at the same state.
// 3. Whatever may follow, such as starting the next block, goes on the agenda (agenda.ts). Each call of `advance`
//    makes the decision for one item of the agenda, which may emit more events and add more items.
// 4. Work that needs the outside world, such as a model call, becomes a command. The driver carries it out, and reports
//    the result as a new input.
//
// A decision may need a value that is not in memory (state/journal-value.ts). It then throws `ValuesNeeded`, and is made
// again when the driver has loaded the value. So every decision does all its reading before it changes anything.
//
// The agenda and the timers are not journalled. After a restart, decisions/recovery.ts rebuilds them from the state.

import { type EventPayload, type Run, type RunChange, type RunHeader, runNotFoundError } from '#contracts';
import type { Plan } from '#language';
import { answerApproval } from './blocks/approval.js';
import { receiveSignal } from './blocks/wait.js';
import { startRun } from './blocks/workflow.js';
import { EngineContext } from './context.js';
import {
  onAttemptEnded,
  onAttemptObserved,
  onAttemptStarted,
  requireNode,
} from './decisions/attempt-reports.js';
import { decide } from './decisions/decide.js';
import { failOrCancelRun, failOversizedTree } from './decisions/finish-run.js';
import { recover } from './decisions/recovery.js';
import { fireTimer } from './decisions/timers.js';
import type { Command, Input, ClockReading, AttemptRef } from './protocol.js';
import type { UnsavedValue } from './state/journal-value.js';
import { isOnlyPaused } from './state/node-status.js';
import { loadedValuesOf, toNodeChange, toRunHeader } from './state/records.js';
import { createTree } from './state/replay.js';
import { markUnsaved, rootOf, selfAndAncestors } from './state/tree.js';
import type { NodeState, RunState, TreeState } from './state/types.js';

/**
 * A tree gives up its slot for a retry that is further away than this. It exceeds every delay of the default backoff.
 */
const LONG_RETRY_DELAY_MS = 10_000;

/**
 * The state machine of one run tree. The orchestrator's `TreeDriver` gives it an input with `accept`, calls `advance`
 * until that returns false, and then takes the changes to store and the commands to carry out. The process may crash
 * between any two calls: a new machine and a `recover` input continue from whatever was stored.
 */
export class Machine {
  private readonly context: EngineContext;
  /**
   * True if the tree only waits for a retry that is a long way off. Its status stays `running`, but like a paused tree
   * it needs no slot, and may leave memory.
   */
  private isWaitingForRetry = false;

  /** A tree that was folded from its journals needs a `recover` input before it can continue. */
  constructor(readonly tree: TreeState) {
    this.context = new EngineContext(tree);
  }

  /** Creates a tree whose root run is pending. `previous` is the tree that it resumes or backtests, if any. */
  static create(
    id: string,
    plan: Plan,
    origin: EventPayload<'run.created'>,
    clock: ClockReading,
    previous?: TreeState,
  ): Machine {
    const machine = new Machine(createTree(plan, previous));
    machine.context.clock = clock;
    machine.context.createRun(id, origin);
    return machine;
  }

  /** The root run's status. */
  get status(): Run['status'] {
    return rootOf(this.tree).status;
  }

  /** True if the tree needs a slot. */
  get hasWork(): boolean {
    return this.status === 'running' && !this.isWaitingForRetry;
  }

  /** The time of the next timer, at which the driver must send a `tick`. */
  get wakeAt(): number | undefined {
    return this.context.nextTimer()?.at;
  }

  /** True if `takeChanges` would return anything. */
  get hasChanges(): boolean {
    return this.tree.unsaved.size > 0;
  }

  /** The root run, in the form that the store and the API use. */
  get root(): RunHeader {
    return toRunHeader(rootOf(this.tree));
  }

  /** Returns the node that an attempt belongs to. */
  node(attemptRef: AttemptRef): NodeState {
    return requireNode(this.tree, attemptRef);
  }

  /**
   * Handles one input. Throws a `PinrunError` if it rejects a control command, such as a second answer. The inputs that
   * end an attempt (`attemptEnded`, `answer` and `signal`) may also throw `ValuesNeeded`, and must then be sent again.
   */
  accept(input: Input, clock: ClockReading): void {
    const { context } = this;
    context.clock = clock;
    this.tree.values.reset();
    // The root's row has a `wakeAt` while the tree waits for a retry, so it must be written again when that may end.
    const mayHaveStoredTimer =
      this.isWaitingForRetry || (input.type === 'recover' && this.status === 'running');
    if (mayHaveStoredTimer) markUnsaved(rootOf(this.tree));
    this.isWaitingForRetry = false;
    if (input.type === 'recover') recover(context, input);
    // Due timers fire first. So an answer that arrives after its timeout loses, even if the `tick` is late.
    for (let timer = context.takeDueTimer(); timer; timer = context.takeDueTimer()) fireTimer(context, timer);

    switch (input.type) {
      case 'recover':
      case 'tick':
        return;
      case 'start':
        return this.startRoot(input);
      case 'heartbeat':
        return this.updateHeartbeats(clock.now);
      case 'attemptStarted':
        return onAttemptStarted(context, input.attemptRef);
      case 'attemptObserved':
        return onAttemptObserved(context, input.attemptRef, input.observation);
      case 'attemptEnded':
        return onAttemptEnded(context, input.attemptRef, input.outcome);
      case 'cancel':
        return failOrCancelRun(context, this.requireRun(input.runId), {
          status: 'cancelled',
          force: input.force,
          cancelled_by: input.by,
        });
      case 'answer':
        return answerApproval(context, this.requireRun(input.runId), input);
      case 'signal':
        return receiveSignal(context, this.requireRun(input.runId), input);
    }
  }

  /**
   * Handles the next item of the agenda. If there is none, it pauses the runs that only wait, and returns false. If it
   * throws `ValuesNeeded` or `LedgerNeeded`, the next call handles the same item again. A tree that has stored more than
   * `maxStoredBytes` fails.
   */
  advance(clock: ClockReading, maxStoredBytes: number): boolean {
    const { context } = this;
    context.clock = clock;
    this.tree.values.reset();
    if (this.tree.storedBytes > maxStoredBytes) failOversizedTree(context, maxStoredBytes);
    const item = context.agenda.next();
    if (!item) {
      if (!context.agenda.hasDeferredItems) this.pauseIdleRuns();
      this.updateWaitingForRetry();
      return false;
    }
    decide(context, item);
    context.agenda.finishCurrent();
    context.unfinishedHash = undefined;
    return true;
  }

  /** Returns the commands since the last call, in the order in which they must be carried out. */
  takeCommands(): Command[] {
    return this.context.commands.splice(0);
  }

  /** Returns the events since the last call, with the current state of the runs and nodes that have changed. */
  takeChanges(): RunChange[] {
    const { tree } = this;
    const changes = [...tree.unsaved].map(([run, { events, packedEvents, largeValues, nodes }]) => ({
      run: toRunHeader(run),
      values: loadedValuesOf(run),
      events,
      packedEvents,
      largeValues,
      nodes: [...nodes].map(toNodeChange),
      outputsEvent: run.outputs?.eventId ?? null,
      awaitsAnswer: run.activity.awaitingAnswer > 0,
      wakeAt: this.wakeAtToStore(run),
    }));
    tree.unsaved.clear();
    tree.unsavedBytes = 0;
    return changes;
  }

  /** Returns the values in the events since the last call. They may be unloaded once those events are on disk. */
  takeUnsavedValues(): UnsavedValue[] {
    return this.tree.unsavedValues.splice(0);
  }

  /** A tree that may leave memory stores its next timer in the root's row. */
  private wakeAtToStore(run: RunState): number | null {
    if (run.parent) return null;
    return run.status === 'paused' || this.isWaitingForRetry ? (this.wakeAt ?? null) : null;
  }

  private requireRun(id: string): RunState {
    const run = this.tree.runs.get(id);
    if (!run) throw runNotFoundError(id);
    return run;
  }

  private startRoot({ failure }: Extract<Input, { type: 'start' }>): void {
    const root = rootOf(this.tree);
    if (root.status !== 'pending') return;
    startRun(this.context, root);
    if (failure)
      failOrCancelRun(this.context, root, {
        status: 'failed',
        fail_reason: failure.code,
        error: failure.message,
        failed_node_id: null,
      });
  }

  private updateHeartbeats(now: number): void {
    for (const run of this.tree.runs.values()) {
      if (run.attemptsInFlight <= 0) continue;
      for (const node of run.nodes.values()) {
        if (node.status !== 'running' || node.heartbeatAt === undefined) continue;
        node.heartbeatAt = now;
        markUnsaved(run, node);
      }
    }
  }

  /** Pauses each run in which only approvals and waits are left. A child is paused before its parent. */
  private pauseIdleRuns(): void {
    const { context } = this;
    const deepestFirst = [...context.pauseCandidates]
      .flatMap(selfAndAncestors)
      .toSorted((a, b) => selfAndAncestors(b).length - selfAndAncestors(a).length);
    for (const run of deepestFirst) {
      if (run.status === 'running' && run.attemptsInFlight === 0 && isOnlyPaused(run.activity))
        context.emit(run, { type: 'run.paused', payload: {} });
    }
    context.pauseCandidates.clear();
  }

  private updateWaitingForRetry(): void {
    const root = rootOf(this.tree);
    const { busy, retrying } = root.activity;
    const hasOnlyRetries = root.attemptsInFlight === 0 && retrying > 0 && busy === retrying;
    this.isWaitingForRetry =
      root.status === 'running' &&
      // A dry run has no slot to give up, and nothing would wake it.
      !this.tree.stub &&
      hasOnlyRetries &&
      (this.wakeAt ?? 0) > this.context.clock.now + LONG_RETRY_DELAY_MS;
    if (this.isWaitingForRetry) markUnsaved(root);
  }
}
