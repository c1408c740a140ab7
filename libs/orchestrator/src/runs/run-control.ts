import { randomUUID } from 'node:crypto';
import { type ApprovalAnswerBody, type Json, PinrunError, type Run, isFinished } from '#contracts';
import type { Store } from '#store';
import type { Identity } from '../access/identity.js';
import type { RunAuthorizer } from '../access/run-authorizer.js';
import { CommandForwarder, type ControlCommand } from '../cluster/command-forwarder.js';
import type { CrashGuard } from './crash-guard.js';
import type { RunFeed } from './run-feed.js';
import { SupersededError } from './superseded-error.js';
import type { Trees } from './trees.js';
import { UnloadableError } from './unloadable-error.js';

/** How long a cancel waits for the run to end before it responds. Undoing may take longer, and continues regardless. */
const CANCEL_WAIT_SECONDS = 10;
/** How long a command is retried while its tree changes owner. It is long enough to take over from a dead server. */
const OWNER_CHANGE_TIMEOUT_MS = 30_000;

/** The name that the journal records as the sender of a command. */
function actorNameOf(identity: Identity): string {
  return identity.name ?? 'local';
}

/**
 * Cancels, answers, signals and deletes existing runs, for the HTTP API and the MCP tools. Each method resolves to the
 * run, as the caller may see it, once its effect is on disk.
 */
export class RunControl {
  /** Set only in a cluster. */
  private readonly forwarder: CommandForwarder | undefined;

  constructor(
    private readonly store: Store,
    private readonly trees: Trees,
    private readonly guard: CrashGuard,
    private readonly feed: RunFeed,
    private readonly authorizer: RunAuthorizer,
  ) {
    this.forwarder =
      store.cluster && new CommandForwarder(store.cluster, (rootId) => trees.runningHere(rootId));
  }

  async cancel(runId: string, force: boolean, identity: Identity): Promise<Run> {
    const summary = await this.store.runs.requireSummary(runId);
    const root = await this.store.runs.requireSummary(summary.root_run_id ?? runId);
    await this.authorizer.authorizeCancel(identity, root);
    if (!isFinished(summary)) await this.apply({ type: 'cancel', runId, force, by: actorNameOf(identity) });
    return this.authorizer.redact(identity, await this.feed.wait(runId, CANCEL_WAIT_SECONDS));
  }

  /** Approves or rejects an `approval` node. */
  async answer(
    runId: string,
    nodeId: string,
    { approved, response = null }: ApprovalAnswerBody,
    identity: Identity,
  ): Promise<Run> {
    await this.apply({ type: 'answer', runId, nodeId, approved, response, by: actorNameOf(identity) });
    return this.authorizer.redact(identity, await this.feed.wait(runId, 0));
  }

  async signal(
    runId: string,
    name: string,
    data: Json,
    key: string | undefined,
    identity: Identity,
  ): Promise<Run> {
    // In a cluster a signal may be forwarded twice, so it always needs a key by which the engine can ignore a repeat.
    const idempotencyKey = key ?? (this.forwarder && randomUUID());
    await this.apply({ type: 'signal', runId, name, data, idempotencyKey, by: actorNameOf(identity) });
    return this.authorizer.redact(identity, await this.feed.wait(runId, 0));
  }

  /** Cancels a root run, and deletes its tree. Resolves to the run as it was just before it was deleted. */
  async delete(runId: string, identity: Identity): Promise<Run> {
    const { store } = this;
    const { root_run_id } = await store.runs.requireSummary(runId);
    if (root_run_id !== null)
      throw new PinrunError('RUN_CONFLICT', `Run ${runId} is a child; delete its root, ${root_run_id}.`);
    const run = await this.cancel(runId, false, identity);
    if (!isFinished(run))
      throw new PinrunError(
        'RUN_CONFLICT',
        `Run ${runId} is cancelled but still undoing its work; delete it when it has ended, or cancel it with force.`,
      );
    const resumingRunId = await store.runs.findUnfinishedResume(runId);
    if (resumingRunId)
      throw new PinrunError(
        'RUN_CONFLICT',
        `Run ${resumingRunId} is reusing the results of this one; delete it when that run has finished.`,
      );
    await store.deleteTree(runId);
    return run;
  }

  /** Carries out a command. Retries while its tree is changing owner. */
  private async apply(command: ControlCommand): Promise<void> {
    const { store } = this;
    const rootId = (await store.runs.requireSummary(command.runId)).root_run_id ?? command.runId;
    const deadline = Date.now() + OWNER_CHANGE_TIMEOUT_MS;
    for (;;) {
      if (store.stallError) throw store.stallError;
      try {
        const cancelsRoot = command.type === 'cancel' && command.runId === rootId;
        return await (cancelsRoot ? this.cancelRoot(command) : this.send(rootId, command));
      } catch (error) {
        if (!(error instanceof SupersededError) || Date.now() > deadline) throw error;
      }
    }
  }

  /**
   * Cancels a whole tree. It is ended in the store if it cannot be loaded. A forced cancel never loads it, as it may
   * be a tree that crashes the process.
   */
  private async cancelRoot(command: Extract<ControlCommand, { type: 'cancel' }>): Promise<void> {
    const { store, trees } = this;
    const { runId: rootId, force, by } = command;
    const endByForce = (): Promise<void> =>
      store.endTree(rootId, { type: 'run.cancelled', payload: { cancelled_by: by } });
    if (force && !(await this.isOwnedElsewhere(rootId)) && !trees.isLoaded(rootId)) return endByForce();
    try {
      await this.send(rootId, command);
    } catch (error) {
      if (error instanceof UnloadableError) return store.endTree(rootId, error.toCancellation(by));
      // The owner does not answer. If it is still alive, the new epoch makes it stop.
      if (force && error instanceof SupersededError) return endByForce();
      if (!isFinished(await store.runs.requireSummary(rootId))) throw error;
    }
  }

  /** Sends a command to its tree, on this server or on the tree's owner. */
  private async send(rootId: string, command: ControlCommand): Promise<void> {
    const { trees, guard, forwarder } = this;
    return forwarder && (await this.isOwnedElsewhere(rootId))
      ? forwarder.send(rootId, command)
      : guard.use(rootId, 'request', () => trees.send(rootId, command));
  }

  private async isOwnedElsewhere(rootId: string): Promise<boolean> {
    if (!this.forwarder || this.trees.runningHere(rootId)) return false;
    return Boolean((await this.store.runs.requireSummary(rootId)).held);
  }
}
