import { randomUUID } from 'node:crypto';
import {
  type Isolation,
  type JsonObject,
  type Payload,
  PinrunError,
  type ResumeBody,
  type Run,
  type RunBody,
  canonicalJson,
  fieldsError,
  hashOf,
  isFinished,
} from '#contracts';
import { Machine, type TreeState } from '#engine';
import { type Repository, isSimBranch } from '#git';
import type { Catalog, Pinned } from '#gitops';
import { didYouMean } from '#language';
import type { Store } from '#store';
import type { Identity } from '../access/identity.js';
import type { RunRights } from '../access/run-rights.js';
import { currentMoment } from './clock.js';
import type { Idempotency, Scheduler } from './scheduler.js';
import type { Trees } from './trees.js';

/** What a request says about itself. */
export interface Caller {
  identity: Identity;
  correlationId: string | undefined;
  idempotencyKey: string | undefined;
}

/** A trigger is nobody, and needs no scope. */
type Starter = Omit<Caller, 'identity'> & { identity?: Identity };
type Origin = Payload<'run.created'>;

interface Order extends Pick<Origin, 'branch' | 'source' | 'commit_sha' | 'inputs' | 'resume_from_node'> {
  pinned: Pinned;
  previous?: { id: string; tree: TreeState };
  /** It is an earlier run's commit, and not one that a branch was resolved to now. */
  isOldCommit?: boolean;
}

interface Parts {
  repository: Repository;
  catalog: Catalog;
  store: Store;
  trees: Trees;
  scheduler: Scheduler;
  rights: RunRights;
  isolation: Isolation;
}

/** Every way in which a root run comes to be. Each gives the run once it is on disk. */
export class RunStarter {
  constructor(private readonly parts: Parts) {}

  /** The Direct API: what is committed on main and enabled there. */
  direct(
    workflowId: string,
    inputs: JsonObject,
    caller: Caller,
    source: 'api' | 'mcp' = 'api',
  ): Promise<Run> {
    return this.once(workflowId, { inputs }, caller, async () => ({
      ...(await this.fromBranch(workflowId, undefined, true)),
      inputs,
      source,
    }));
  }

  /** A trigger's run, at the commit where the trigger was read. All firings with one key are one run. */
  triggered(order: Omit<Order, 'branch'>, key: string | undefined, correlationId?: string): Promise<Run> {
    // No header can hold a line break, so no caller's key is ever one of these.
    const caller = { correlationId, idempotencyKey: key && `\n${key}` };
    return this.once(order.pinned.plan.id, {}, caller, () =>
      Promise.resolve({ ...order, branch: this.parts.repository.mainBranch }),
    );
  }

  manual(body: RunBody, caller: Caller): Promise<Run> {
    return this.once(body.workflow_id, body, caller, async () => ({
      ...(await this.fromBranch(body.workflow_id, body.branch, false)),
      inputs: body.inputs,
    }));
  }

  async rerun(id: string, branch: string | undefined, caller: Caller): Promise<Run> {
    const old = await this.oldRoot(id, 'rerun');
    return this.once(old.workflow_id, { rerun: id, branch }, caller, () => this.again(old, branch));
  }

  async resume(id: string, { branch, from }: ResumeBody, caller: Caller): Promise<Run> {
    const old = await this.oldRoot(id, 'resume');
    if (!isFinished(old))
      throw new PinrunError(
        'RUN_CONFLICT',
        `Run ${id} is ${old.status}; only a finished run can be resumed, so wait for it or cancel it.`,
      );
    return this.once(old.workflow_id, { resume: id, branch, from }, caller, async () => {
      const order = await this.again(old, branch);
      const tree = await this.parts.trees.readState(await this.parts.store.runs.require(id));
      const { blocks } = order.pinned.plan.graph;
      const known = [...blocks.keys(), ...(tree.runs.get(id)?.nodes.keys() ?? [])].filter((node) =>
        blocks.has(node.replace(/\[.*/, '')),
      );
      if (from !== undefined && !known.includes(from)) {
        throw fieldsError('REQUEST_INVALID', [
          {
            field: 'from',
            code: 'unknown',
            message: `there is no node "${from}" to resume from${didYouMean(from, known)}`,
          },
        ]);
      }
      return { ...order, previous: { id, tree }, resume_from_node: from };
    });
  }

  private async oldRoot(id: string, verb: string): Promise<Run> {
    const { root_run_id } = await this.parts.store.runs.require(id);
    const run = root_run_id === null ? await this.parts.store.runs.get(id) : undefined;
    if (!run)
      throw new PinrunError('RUN_CONFLICT', `Run ${id} is a child; ${verb} its root, ${root_run_id}.`);
    return run;
  }

  private async again(old: Run, branch: string | undefined): Promise<Order> {
    const { catalog, store } = this.parts;
    const { inputs, commit_sha } = old;
    if (branch !== undefined) return { ...(await this.fromBranch(old.workflow_id, branch, false)), inputs };
    const pinned = await catalog.stored(await store.runs.require(old.id));
    return {
      pinned,
      inputs,
      commit_sha,
      isOldCommit: true,
      branch: old.branch,
      source: old.source === 'simulation' ? 'simulation' : 'manual',
    };
  }

  private async fromBranch(
    workflowId: string,
    asked: string | undefined,
    mustBeEnabled: boolean,
  ): Promise<Omit<Order, 'inputs'>> {
    const { repository, catalog } = this.parts;
    const branch = asked === undefined || asked === 'main' ? repository.mainBranch : asked;
    const isMain = branch === repository.mainBranch;
    if (!isMain && !isSimBranch(branch)) {
      const message = `branch must be "${repository.mainBranch}" or a sim/* branch from POST /api/git/sim-branch`;
      throw fieldsError('WORKFLOW_INPUT_VALIDATION_ERROR', [{ field: 'branch', code: 'invalid', message }]);
    }
    const commit = await (isMain ? repository.main() : repository.branch(branch));
    if (!commit)
      throw new PinrunError(
        'BRANCH_NOT_FOUND',
        `There is no branch ${branch}; make a new one with POST /api/git/sim-branch.`,
      );

    const pinned = catalog.pin(await catalog.require(commit, workflowId, branch));
    if (mustBeEnabled && !pinned.plan.enabled) {
      throw new PinrunError(
        'WORKFLOW_NOT_FOUND',
        `Workflow "${workflowId}" is not enabled on ${branch}; commit "enabled: true" there, or start it with POST /api/runs.`,
      );
    }
    return { pinned, branch, commit_sha: commit.sha, source: isMain ? 'manual' : 'simulation' };
  }

  /** Of requests with one idempotency key, only the first makes a run, whichever servers they reach. */
  private async once(
    workflowId: string,
    request: object,
    caller: Starter,
    prepare: () => Promise<Order>,
  ): Promise<Run> {
    const { store } = this.parts;
    const { idempotencyKey: idempotency_key = null, identity } = caller;
    // A key is its token's own: another's would otherwise be a way to read its run.
    const request_hash = idempotency_key && hashOf([canonicalJson(request), identity?.name]);
    for (;;) {
      const first =
        idempotency_key === null ? undefined : await store.runs.byIdempotencyKey(workflowId, idempotency_key);
      if (first && first.request_hash !== request_hash) {
        throw new PinrunError(
          'IDEMPOTENCY_CONFLICT',
          `This Idempotency-Key started run ${first.id} with other inputs, or for another token; send a new key.`,
          { details: { run_id: first.id } },
        );
      }
      const run = await (first
        ? store.runs.get(first.id)
        : this.create(await prepare(), caller, { idempotency_key, request_hash }));
      if (run) return run;
    }
  }

  /** Gives nothing if its idempotency key was taken meanwhile. */
  private async create(
    { pinned, previous, ...order }: Order,
    { identity, correlationId }: Starter,
    idempotency: Idempotency,
  ): Promise<Run | undefined> {
    const { scheduler, rights, isolation } = this.parts;
    const { plan } = pinned;
    const { source, commit_sha, isOldCommit, ...rest } = order;
    if (identity)
      await rights.require(identity, { workflow_id: plan.id, source, ...(isOldCommit && { commit_sha }) });
    const { values: inputs, faults } = plan.inputs.resolve(order.inputs);
    if (faults.length > 0) throw fieldsError('WORKFLOW_INPUT_VALIDATION_ERROR', faults);
    const id = randomUUID();
    const origin: Origin = {
      ...rest,
      source,
      commit_sha,
      inputs,
      isolation,
      workflow_name: plan.name,
      parent_run_id: null,
      resumed_from: previous?.id ?? null,
      correlation_id: correlationId ?? null,
      started_by: identity?.name,
    };
    const machine = Machine.create(id, plan, origin, currentMoment(), previous?.tree);
    const run = machine.record(id);
    const isNew = await scheduler.admit(id, machine, pinned, idempotency);
    return isNew ? run : undefined;
  }
}
