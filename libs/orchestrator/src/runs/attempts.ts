import { setMaxListeners } from 'node:events';
import type { Command, NodeState } from '#engine';
import { type ExecuteCommand, type TaskRunner, isPlainModelCall, isSelfContained } from '#executors';
import type { CallPolicy } from '#models';
import { BudgetReservations } from './budget-reservations.js';
import type { TreeDriver } from './tree-driver.js';

/** An attempt often ends just after it has reported something. This delay lets the two events share a commit. */
const OBSERVATION_WRITE_DELAY_MS = 5;
/** Nothing waits for the events of a self-contained attempt, except someone who is watching the run. */
const SELF_CONTAINED_WRITE_DELAY_MS = 50;

export type AttemptRunner = Pick<TaskRunner, 'acquire' | 'run'>;

interface ActiveAttempt {
  runId: string;
  abort: AbortController;
  kill: AbortController;
  /** Resolves when the attempt has ended, in whatever way. */
  ended?: Promise<void>;
}

function nodeKey({ runId, nodeId }: { runId: string; nodeId: string }): string {
  return `${runId}:${nodeId}`;
}

/** How long the write of an attempt's start or end may be delayed. */
function writeDelayMsOf(command: ExecuteCommand): number {
  if (isSelfContained(command)) return SELF_CONTAINED_WRITE_DELAY_MS;
  // In a chain of model calls, one block's end then shares a commit with the next one's `model.started`.
  return isPlainModelCall(command) ? OBSERVATION_WRITE_DELAY_MS : 0;
}

function callPolicyOf({ block, conversation, dueAt }: NodeState): CallPolicy {
  return {
    // Claude Code retries by itself.
    waitsOutThrottling: block.retry.isDefault && block.type !== 'agent',
    throttledMs: conversation?.throttledMs ?? 0,
    retryTimes: conversation?.retryTimes ?? {},
    timeoutMs: block.timeoutMs ?? Infinity,
    timesOutAt: dueAt ?? Infinity,
    stalledModels: conversation?.stalledModels ?? [],
  };
}

/**
 * Carries out the engine's commands for one `TreeDriver`. It follows each attempt from the command that orders it
 * until it has ended, and sends what happens back to the driver.
 */
export class Attempts {
  /** By node, oldest first. A node can have two: a retry may be ordered while the attempt before it is stopping. */
  private readonly active = new Map<string, ActiveAttempt[]>();
  private waitingForSlot: (() => void)[] = [];
  private readonly reservations = new BudgetReservations();
  private running = 0;

  constructor(
    private readonly driver: Pick<
      TreeDriver,
      'rootId' | 'machine' | 'values' | 'send' | 'sendWhenLoaded' | 'durable' | 'whenSubmitted'
    >,
    private readonly runner: AttemptRunner,
    private readonly affinity: string,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Attempts that wait for a slot or for capacity do not count. */
  get isAnyRunning(): boolean {
    return this.running > 0;
  }

  /** A new attempt does not start until `startQueuedAttempts` is called, as its tree may have no slot yet. */
  execute(command: Command): void {
    switch (command.type) {
      case 'execute':
        return this.add(command);
      case 'abort':
        for (const { abort } of this.active.get(nodeKey(command)) ?? []) abort.abort();
        return;
      case 'kill':
        for (const { runId, kill } of this.all()) if (runId === command.runId) kill.abort();
        return;
    }
  }

  startQueuedAttempts(): void {
    for (const start of this.waitingForSlot.splice(0)) start();
  }

  killAll(): void {
    this.waitingForSlot = [];
    for (const { abort, kill } of this.all()) {
      abort.abort();
      kill.abort();
    }
  }

  private all(): ActiveAttempt[] {
    return [...this.active.values()].flat();
  }

  private add(command: ExecuteCommand): void {
    const key = nodeKey(command.attemptRef);
    const ofNode = this.active.get(key) ?? [];
    const attempt: ActiveAttempt = {
      runId: command.attemptRef.runId,
      abort: new AbortController(),
      kill: new AbortController(),
    };
    attempt.ended = this.waitAndRun(command, attempt, ofNode.at(-1))
      .catch(this.onError)
      .finally(() => {
        ofNode.shift();
        if (ofNode.length === 0) this.active.delete(key);
      });
    ofNode.push(attempt);
    this.active.set(key, ofNode);
  }

  /** Waits for the tree's slot, for the node's previous attempt to end, and for capacity on this server. */
  private async waitAndRun(
    command: ExecuteCommand,
    attempt: ActiveAttempt,
    previous: ActiveAttempt | undefined,
  ): Promise<void> {
    await new Promise<void>((start) => this.waitingForSlot.push(start));
    await previous?.ended;
    const release = await this.runner.acquire(command.task, this.driver.rootId, attempt.abort.signal);
    this.running++;
    try {
      if (!attempt.abort.signal.aborted) await this.run(command, attempt);
    } finally {
      this.running--;
      release();
    }
  }

  private async run(command: ExecuteCommand, { abort: { signal }, kill }: ActiveAttempt): Promise<void> {
    const { driver } = this;
    const { attemptRef, task } = command;
    // Libraries leave an abort listener behind for each call of a tool loop, which would make Node warn of a leak.
    if ('tools' in task) setMaxListeners(0, signal);
    const writeDelayMs = writeDelayMsOf(command);

    driver.send({ type: 'attemptStarted', attemptRef }, writeDelayMs);
    const node = driver.machine.node(attemptRef);
    const { id, origin, workspace } = node.run;
    const outcome = await this.runner.run(command, {
      run: {
        id,
        workspace,
        commitSha: origin.commit_sha,
        isDraft: origin.source === 'simulation' || node.run.tree.stub !== undefined,
        resumedFrom: origin.resumed_from,
      },
      treeId: driver.rootId,
      affinity: this.affinity,
      idempotencyScope: `${id}:${node.id}`,
      byModel: false,
      signal,
      kill: kill.signal,
      observe: (observation) =>
        driver.send({ type: 'attemptObserved', attemptRef, observation }, OBSERVATION_WRITE_DELAY_MS),
      durable: () => driver.durable(),
      findRecordedAnswer: async (hash) => {
        const recorded = node.conversation?.answers.get(hash);
        return recorded && driver.values.read(recorded);
      },
      findRequestHash: (step) => node.conversation?.requestHashes[step - 1],
      callPolicy: () => callPolicyOf(node),
      budget: this.reservations.forNode(node),
    });
    await driver.sendWhenLoaded({ type: 'attemptEnded', attemptRef, outcome }, writeDelayMs);
    // The attempt keeps its place until then, so that a crash repeats no more calls than may run at once.
    if (isPlainModelCall(command)) await driver.whenSubmitted();
  }
}
