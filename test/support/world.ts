import {
  Failure,
  type JsonObject,
  type Payload,
  type Run,
  type RunChange,
  type RunEvent,
  type RunJournal,
  type RunNode,
} from '#contracts';
import { type Command, type Input, Machine, type Outcome, foldTree } from '#engine';
import { type Plan, type Task, printDiagnostics } from '#language';
import { compileText } from './memory-files.js';

type Execution = Extract<Command, { type: 'execute' }>;

export const ROOT = 'root';

/** A gate passes if its prompt is `yes`, a prompt that starts with `fail` fails, and any other is the answer. */
function perform(task: Task): Outcome {
  if (task.type !== 'llm') return { output: task.type };
  const { job, prompt } = task.request;
  if (prompt.startsWith('fail'))
    return new Failure(prompt === 'fail softly' ? 'provider_error' : 'provider_rejected', prompt);
  return job.type === 'gate'
    ? { output: { pass: prompt === 'yes', reason: prompt }, exit: prompt === 'yes' ? 'pass' : 'fail' }
    : { output: prompt };
}

/** The engine with a made-up clock and made-up executors, keeping all that a store would. */
export class World {
  now = 1_000_000;
  /** Every event of every run, in the order in which the engine handed them over. */
  readonly log: { runId: string; event: RunEvent }[] = [];
  readonly changes: RunChange[] = [];
  readonly nodeRecords = new Map<string, RunNode>();
  /** The runs whose attempts were to be killed. */
  readonly killed: string[] = [];
  private machine: Machine;
  private work: { execution: Execution; began: boolean; aborted: boolean }[] = [];
  private thinking = false;

  constructor(
    readonly plan: Plan,
    inputs: JsonObject = {},
    resumed?: World,
  ) {
    const origin: Payload<'run.created'> = {
      workflow_name: plan.name,
      branch: 'main',
      source: 'manual',
      commit_sha: 'c0ffee',
      inputs: plan.inputs.resolve(inputs).values,
      parent_run_id: null,
      resumed_from: resumed ? ROOT : null,
      correlation_id: null,
      isolation: 'sandbox',
    };
    this.machine = Machine.create(
      ROOT,
      plan,
      origin,
      this.moment,
      resumed && foldTree(resumed.plan, resumed.journals),
    );
    this.feed({ type: 'start' });
  }

  static async of(yaml: string, inputs?: JsonObject, others?: Record<string, string>): Promise<World> {
    const compilation = await compileText(yaml, others);
    if (!compilation.plan) throw new Error(printDiagnostics([compilation]).join(''));
    return new World(compilation.plan, inputs);
  }

  get run(): Run {
    return this.machine.record(ROOT);
  }

  /** The root's. */
  get nodes(): Record<string, RunNode> {
    return Object.fromEntries(
      [...this.nodeRecords.values()]
        .filter(({ id }) => id.startsWith(ROOT))
        .map((node) => [node.node_id, node]),
    );
  }

  get journals(): RunJournal[] {
    const ids = new Set(this.log.map(({ runId }) => runId));
    return [...ids].map((id) => ({
      runId: id,
      events: this.log.filter(({ runId }) => runId === id).map(({ event }) => event),
    }));
  }

  feed(input: Input): void {
    this.machine.accept(input, this.moment);
    this.thinking = true;
    this.collect();
  }

  /** Does one thing, which `choice` picks among those that could happen next. False if nothing could. */
  step(choice = 0): boolean {
    const item = this.work[choice % this.work.length];
    const { wakeAt } = this.machine;
    if (this.thinking && (!item || choice % 3 === 0)) {
      this.thinking = this.machine.advance(this.moment);
      this.collect();
    } else if (item) {
      const { ticket, task } = item.execution;
      if (item.began || item.aborted) this.work = this.work.filter((other) => other !== item);
      if (item.began) this.feed({ type: 'ended', ticket, outcome: perform(task) });
      else if (!item.aborted) this.feed({ type: 'began', ticket });
      item.began = true;
    } else if (wakeAt === undefined) {
      return false;
    } else {
      this.now = Math.max(this.now, wakeAt);
      this.feed({ type: 'tick' });
    }
    return true;
  }

  settle(): this {
    for (let steps = 0; this.step(); steps++) if (steps > 1e6) throw new Error('the run does not end');
    return this;
  }

  /** Forgets all but the journals, and goes on from them. */
  crash(): void {
    this.work = [];
    this.machine = Machine.restore(this.plan, JSON.parse(JSON.stringify(this.journals)));
    this.feed({ type: 'recover', restarted: true });
  }

  private get moment(): { now: number; jitter: number } {
    return { now: this.now, jitter: 0 };
  }

  private collect(): void {
    for (const command of this.machine.takeCommands()) {
      if (command.type === 'execute') this.work.push({ execution: command, began: false, aborted: false });
      else if (command.type === 'kill') this.killed.push(command.runId);
      else
        for (const item of this.work)
          item.aborted ||=
            item.execution.ticket.runId === command.runId && item.execution.ticket.nodeId === command.nodeId;
    }
    for (const change of this.machine.takeChanges()) {
      const { run, events, nodes } = change;
      this.changes.push(change);
      for (const event of events) this.log.push({ runId: run.id, event });
      for (const { node } of nodes) this.nodeRecords.set(node.id, node);
    }
  }
}
