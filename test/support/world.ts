import {
  Failure,
  type JsonObject,
  type EventPayload,
  type Run,
  type RunChange,
  type RunEvent,
  type RunNode,
  toEventOutline,
} from '#contracts';
import {
  type Command,
  type Input,
  type JournalValue,
  LedgerNeeded,
  Machine,
  type Outcome,
  type TreeState,
  ValuesNeeded,
  createTree,
  foldStoredEvents,
} from '#engine';
import { type Plan, type Task, formatDiagnostics } from '#language';
import { compileText } from './memory-files.js';

type ExecuteCommand = Extract<Command, { type: 'execute' }>;

/** An attempt that the engine has ordered, and that has not ended yet. */
interface PendingAttempt {
  command: ExecuteCommand;
  isStarted: boolean;
  isAborted: boolean;
}

/** The id of a `World`'s root run. A resume's id begins with it. */
export const ROOT = 'root';

/**
 * Takes the place of the executors. A prompt that starts with `fail` fails, and for `fail softly` the error is
 * transient. A gate passes if its prompt is `yes`, and any other LLM block answers with its prompt. The output of any
 * other task is its type.
 */
function fakeOutcome(task: Task): Outcome {
  if (task.type !== 'llm') return { output: task.type };
  const { job, prompt } = task.request;
  if (prompt.startsWith('fail'))
    return new Failure(prompt === 'fail softly' ? 'provider_error' : 'provider_rejected', prompt);
  return job.type === 'gate'
    ? { output: { pass: prompt === 'yes', reason: prompt }, exit: prompt === 'yes' ? 'pass' : 'fail' }
    : { output: prompt };
}

/**
 * Drives a `Machine` for unit tests, with a fake clock and fake executors, and keeps everything that a store would. A
 * test calls `settle` to run to the end, or `step` and `crash` to control the order in which things happen.
 */
export class World {
  now = 1_000_000;
  /** Every event of every run, in the order in which the engine handed them over. */
  readonly log: { runId: string; event: RunEvent }[] = [];
  /** Every change that the engine asked to have stored, in order. */
  readonly changes: RunChange[] = [];
  /** The latest record of each node in the tree, by `<run id>:<node id>`. */
  readonly nodeRecords = new Map<string, RunNode>();
  /** The run id of each `kill` command. */
  readonly killed: string[] = [];
  maxStoredBytes = Infinity;
  /** Unless this is set, a value leaves memory as soon as it may, so that each decision has to load what it reads. */
  keepsValues = false;
  /** The most that one decision has had to load, in bytes. */
  mostBytesLoaded = 0;
  private readonly rootId: string;
  /** The events of this world and of the one that it resumes, by `<run id>:<event id>`. */
  private readonly eventsByKey: Map<string, RunEvent>;
  private machine: Machine;
  private attempts: PendingAttempt[] = [];
  /** True until `advance` has returned false. */
  private hasAgenda = false;

  /** Creates a run and starts it. With `resumed`, the run is a resume of that world's run. */
  constructor(
    readonly plan: Plan,
    inputs: JsonObject = {},
    private readonly resumed?: World,
  ) {
    this.rootId = resumed ? `${resumed.rootId}+` : ROOT;
    this.eventsByKey = new Map(resumed?.eventsByKey);
    const origin: EventPayload<'run.created'> = {
      workflow_name: plan.name,
      branch: 'main',
      source: 'manual',
      commit_sha: 'c0ffee',
      inputs: plan.inputs.resolve(inputs).values,
      parent_run_id: null,
      resumed_from: resumed?.rootId ?? null,
      correlation_id: null,
      isolation: 'sandbox',
    };
    this.machine = Machine.create(this.rootId, plan, origin, this.clock, resumed?.fold());
    this.feed({ type: 'start' });
  }

  /** Compiles a workflow and starts it. `others` has the text of other files, such as child workflows, by path. */
  static async of(yaml: string, inputs?: JsonObject, others?: Record<string, string>): Promise<World> {
    const compilation = await compileText(yaml, others);
    if (!compilation.plan) throw new Error(formatDiagnostics([compilation]).join(''));
    return new World(compilation.plan, inputs);
  }

  /** The root run's record. */
  get run(): Run {
    const { inputs, outputs } = this.machine.tree.runs.get(this.rootId) ?? {};
    return { ...this.machine.root, inputs: this.read(inputs) ?? {}, outputs: this.read(outputs) };
  }

  /** The records of the root run's nodes, by node id. */
  get nodes(): Record<string, RunNode> {
    return Object.fromEntries(
      [...this.nodeRecords.values()]
        .filter(({ id }) => id.startsWith(ROOT))
        .map((node) => [node.node_id, node]),
    );
  }

  get journals(): { runId: string; events: RunEvent[] }[] {
    const ids = new Set(this.log.map(({ runId }) => runId));
    return [...ids].map((id) => ({
      runId: id,
      events: this.log.filter(({ runId }) => runId === id).map(({ event }) => event),
    }));
  }

  /** Gives the machine an input. The decisions that follow from it are made by later calls of `step`. */
  feed(input: Input): void {
    this.retry(() => this.machine.accept(input, this.clock));
    this.hasAgenda = true;
    this.collectOutput();
  }

  /**
   * Does one thing: makes a decision, starts or ends an attempt, or else jumps to the next timer. `choice` picks among
   * the decision and the attempts, so that a property test can try different orders. Returns false if nothing is left.
   */
  step(choice = 0): boolean {
    const attempt = this.attempts[choice % this.attempts.length];
    const { wakeAt } = this.machine;
    if (this.hasAgenda && (!attempt || choice % 3 === 0)) {
      this.hasAgenda = this.retry(() => this.machine.advance(this.clock, this.maxStoredBytes));
      this.collectOutput();
    } else if (attempt) {
      this.advanceAttempt(attempt);
    } else if (wakeAt === undefined) {
      return false;
    } else {
      this.now = Math.max(this.now, wakeAt);
      this.feed({ type: 'tick' });
    }
    return true;
  }

  /** Steps until the run has finished, or waits for an approval or a signal without a timeout. */
  settle(): this {
    for (let steps = 0; this.step(); steps++) if (steps > 1e6) throw new Error('the run does not end');
    return this;
  }

  /** Rebuilds the tree from what a store would have. */
  fold(): TreeState {
    const tree = createTree(this.plan, this.resumed?.fold());
    for (const { runId } of this.journals) {
      const packed = this.changes.flatMap(({ run, packedEvents }) => (run.id === runId ? packedEvents : []));
      foldStoredEvents(
        tree,
        runId,
        packed.map((event) => toEventOutline(event)),
      );
    }
    return tree;
  }

  /** Simulates a crash and a restart: drops everything except the journals, and recovers from them. */
  crash(): void {
    this.attempts = [];
    this.machine = new Machine(this.fold());
    this.feed({ type: 'recover', restarted: true });
  }

  private get clock(): { now: number; jitter: number } {
    return { now: this.now, jitter: 0 };
  }

  /** Reads a value of this world, or of the one that it resumes, from its event. */
  private read<Content>(value: JournalValue<Content> | undefined): Content | null {
    const event = value && this.eventsByKey.get(`${value.runId}:${value.eventId}`);
    return event ? JSON.parse(JSON.stringify(value.select(event))) : null;
  }

  /** Repeats a call of the machine until it has all that it needs, as the driver would. No effect is shared. */
  private retry<Result>(call: () => Result, needed: JournalValue<unknown>[] = []): Result {
    const loaded = needed.filter(({ content }) => content === undefined);
    for (const value of loaded) value.content = this.read(value);
    const bytes = needed.reduce((sum, value) => sum + value.bytes, 0);
    this.mostBytesLoaded = Math.max(this.mostBytesLoaded, bytes);
    let next = needed;
    try {
      return call();
    } catch (error) {
      if (error instanceof ValuesNeeded) next = [...error.values.keys()];
      else if (error instanceof LedgerNeeded) error.answer(null);
      else throw error;
    } finally {
      this.unload(loaded);
    }
    return this.retry(call, next);
  }

  private unload(values: JournalValue<unknown>[]): void {
    if (!this.keepsValues) for (const value of values) value.content = undefined;
  }

  /** Ends an attempt that has started. One that has not is started, or dropped if it was aborted. */
  private advanceAttempt(attempt: PendingAttempt): void {
    const { attemptRef, task } = attempt.command;
    if (attempt.isStarted || attempt.isAborted)
      this.attempts = this.attempts.filter((other) => other !== attempt);
    if (attempt.isStarted) this.feed({ type: 'attemptEnded', attemptRef, outcome: fakeOutcome(task) });
    else if (!attempt.isAborted) this.feed({ type: 'attemptStarted', attemptRef });
    attempt.isStarted = true;
  }

  private execute(command: Command): void {
    switch (command.type) {
      case 'execute':
        this.attempts.push({ command, isStarted: false, isAborted: false });
        return;
      case 'abort':
        for (const attempt of this.attempts) {
          const { runId, nodeId } = attempt.command.attemptRef;
          if (runId === command.runId && nodeId === command.nodeId) attempt.isAborted = true;
        }
        return;
      case 'kill':
        this.killed.push(command.runId);
        return;
    }
  }

  /** Takes the machine's commands and changes, as the driver would. */
  private collectOutput(): void {
    for (const command of this.machine.takeCommands()) this.execute(command);
    for (const change of this.machine.takeChanges()) {
      const { run, events, nodes } = change;
      this.changes.push(change);
      for (const event of events) {
        this.log.push({ runId: run.id, event });
        this.eventsByKey.set(`${run.id}:${event.id}`, event);
      }
      for (const { node } of nodes) {
        const output = this.machine.tree.runs.get(run.id)?.nodes.get(node.node_id)?.output;
        this.nodeRecords.set(node.id, { ...node, output: output?.content ?? this.read(output) });
      }
    }
    this.unload(this.machine.takeUnsavedValues().map(({ value }) => value));
  }
}
