import { setMaxListeners } from 'node:events';
import { type Command, type Input, type Machine, budgetFault } from '#engine';
import { type Execution, type Performer, isPure } from '#executors';

/** What an attempt observes is mostly followed by its end at once, and then the two share a commit. */
const OBSERVED_WAIT_MS = 5;
/** Only those who watch the run wait for a pure attempt's events. */
const PURE_WAIT_MS = 50;

interface Driver {
  machine: Machine;
  affinity: string;
  feed(input: Input, mayWaitMs: number): void;
  durable(): Promise<void>;
}

interface Live {
  runId: string;
  abort: AbortController;
  kill: AbortController;
  ended: Promise<unknown>;
}

/** The attempts of one run tree, from the command to execute until they have ended. */
export class Attempts {
  /** By node, the oldest first. A retry can be ordered while the attempt before it is still stopping. */
  private readonly live = new Map<string, Live[]>();
  private held: (() => void)[] = [];

  constructor(
    private readonly driver: Driver,
    private readonly performer: Performer,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** A new attempt waits until `release`, as its tree may have no slot yet. */
  obey(command: Command): void {
    if (command.type === 'execute') this.add(command);
    else if (command.type === 'abort')
      for (const { abort } of this.live.get(`${command.runId}:${command.nodeId}`) ?? []) abort.abort();
    else
      for (const { runId, kill } of [...this.live.values()].flat()) if (runId === command.runId) kill.abort();
  }

  release(): void {
    for (const schedule of this.held.splice(0)) schedule();
  }

  killAll(): void {
    this.held = [];
    for (const { abort, kill } of [...this.live.values()].flat())
      for (const controller of [abort, kill]) controller.abort();
  }

  private add(execution: Execution): void {
    const { runId, nodeId } = execution.ticket;
    const key = `${runId}:${nodeId}`;
    const ofNode = this.live.get(key) ?? [];
    const before = ofNode.at(-1)?.ended;
    const ended = new Promise<void>((go) => this.held.push(go))
      .then(() => before)
      .then(() => this.performer.schedule(execution.task, () => this.run(execution, live)))
      .catch(this.onError)
      .finally(() => ofNode.shift() && ofNode.length === 0 && this.live.delete(key));
    const live: Live = { runId, abort: new AbortController(), kill: new AbortController(), ended };
    ofNode.push(live);
    this.live.set(key, ofNode);
  }

  private async run(execution: Execution, { abort: { signal }, kill }: Live): Promise<void> {
    const { driver } = this;
    const { ticket } = execution;
    if (signal.aborted) return;
    // Libraries leave a listener behind for each call of a tool loop.
    if ('tools' in execution.task) setMaxListeners(0, signal);
    const mayWaitMs = isPure(execution) ? PURE_WAIT_MS : 0;
    driver.feed({ type: 'began', ticket }, mayWaitMs);
    const node = driver.machine.node(ticket);
    const { id, origin, workspace } = node.run;
    const outcome = await this.performer.run(execution, {
      run: {
        id,
        workspace,
        commitSha: origin.commit_sha,
        isDraft: origin.source === 'simulation' || node.run.tree.standIn !== undefined,
        resumedFrom: origin.resumed_from,
      },
      affinity: driver.affinity,
      identity: `${id}:${node.id}`,
      byModel: false,
      signal,
      kill: kill.signal,
      observe: (observation) => driver.feed({ type: 'observed', ticket, observation }, OBSERVED_WAIT_MS),
      durable: () => driver.durable(),
      recorded: (hash) => node.answers?.get(hash),
      budgetFault: (unpricedModel) => budgetFault(node, unpricedModel),
    });
    driver.feed({ type: 'ended', ticket, outcome }, mayWaitMs);
  }
}
