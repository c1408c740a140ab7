import { type Input, type Machine, budgetFault } from '#engine';
import type { Execution, Executors } from '../executors/executors.js';
import type { Tenant } from '../workers/worker-pool.js';

interface Driver {
  machine: Machine;
  tenant: Tenant;
  feed(input: Input): void;
  durable(): Promise<void>;
}

/** The attempts of one run tree, from the command to execute until they have ended. */
export class Attempts {
  /** By node. An entry is removed when its attempt is aborted or has ended. */
  private readonly live = new Map<string, AbortController>();
  private held: (() => void)[] = [];

  constructor(
    private readonly driver: Driver,
    private readonly executors: Executors,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** The attempt waits until `release`, as its tree may have no slot yet. */
  add(execution: Execution): void {
    const key = `${execution.ticket.runId}:${execution.ticket.nodeId}`;
    const controller = new AbortController();
    this.live.set(key, controller);
    this.held.push(() => {
      void this.executors
        .schedule(execution.task, () => this.run(execution, controller.signal))
        .catch(this.onError)
        .finally(() => this.live.get(key) === controller && this.live.delete(key));
    });
  }

  release(): void {
    for (const schedule of this.held.splice(0)) schedule();
  }

  abort(runId: string, nodeId: string): void {
    this.live.get(`${runId}:${nodeId}`)?.abort();
    this.live.delete(`${runId}:${nodeId}`);
  }

  abortAll(): void {
    this.held = [];
    for (const controller of this.live.values()) controller.abort();
  }

  private async run(execution: Execution, signal: AbortSignal): Promise<void> {
    const { driver } = this;
    const { ticket } = execution;
    // The queue may call this from inside the driver's own turn, which must end before the next input.
    await Promise.resolve();
    if (signal.aborted) return;
    driver.feed({ type: 'began', ticket });
    await driver.durable();

    const node = driver.machine.node(ticket);
    const outcome = await this.executors.run(execution, {
      tenant: driver.tenant,
      signal,
      observe: (observation) => driver.feed({ type: 'observed', ticket, observation }),
      recordedAnswer: (hash) => node.answers?.get(hash),
      budgetFault: (unpricedModel) => budgetFault(node, unpricedModel),
    });
    driver.feed({ type: 'ended', ticket, outcome });
  }
}
