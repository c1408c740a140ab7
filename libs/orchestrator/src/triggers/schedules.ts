import type { Logger } from 'pino';
import { Failure, PinrunError, isFinished } from '#contracts';
import type { CommitFiles, Repository } from '#git';
import { type Catalog, type Pinned, surveyAll } from '#gitops';
import type { Schedule } from '#language';
import type { Store } from '#store';
import type { RunStarter } from '../runs/run-starter.js';

/** Main is looked at this often, as a commit made straight into the repository announces itself to nobody. */
const LOOK_MS = 1000;

interface Parts {
  repository: Repository;
  catalog: Catalog;
  store: Store;
  starter: RunStarter;
  log: Logger;
}

interface Armed {
  id: string;
  pinned: Pinned;
  schedule: Schedule;
  dueAt: number | undefined;
}

/** Fires `cron`, `every` and `at`. The store keeps how far each has fired, and a firing's time is its run's key. */
export class Schedules {
  private armed: Armed[] = [];
  private armedAt: string | undefined;

  constructor(private readonly parts: Parts) {}

  /** Fires what is due at main as it is now. Gives the time until it should be called again. */
  async tick(now: number): Promise<number> {
    const main = await this.parts.repository.main();
    if (main.sha !== this.armedAt) await this.arm(main, now);
    for (const armed of this.armed) if ((armed.dueAt ?? Infinity) <= now) await this.fire(armed, main, now);
    return this.armed.reduce(
      (least, { dueAt = Infinity }) => (dueAt > now ? Math.min(least, dueAt - now) : least),
      LOOK_MS,
    );
  }

  private async arm(main: CommitFiles, now: number): Promise<void> {
    const { catalog, store } = this.parts;
    const found: Omit<Armed, 'dueAt'>[] = [];
    const broken: string[] = [];
    for (const [workflowId, surveys] of await surveyAll(main)) {
      const compiled = surveys.some(({ hasTriggers }) => hasTriggers)
        ? await catalog.at(main, workflowId)
        : undefined;
      if (compiled && !compiled.plan) broken.push(workflowId);
      for (const schedule of compiled?.plan?.enabled ? compiled.plan.triggers : []) {
        if (compiled && schedule.kind !== 'webhook')
          found.push({
            id: `${workflowId} ${schedule.name} ${schedule.spec}`,
            pinned: catalog.pin(compiled),
            schedule,
          });
      }
    }
    const firedUntil = new Map((await store.schedules.all()).map((row) => [row.id, row.fired_until]));
    const ids = new Set(found.map(({ id }) => id));
    const added = [...ids].filter((id) => !firedUntil.has(id));
    // A workflow that is broken for a while has missed its firings, like a server that was down.
    const removed = [...firedUntil.keys()].filter(
      (id) => !ids.has(id) && !broken.includes(id.split(' ')[0] ?? ''),
    );
    if (added.length + removed.length > 0) await store.schedules.change(added, removed, now);
    this.armed = found.map((each) => ({
      ...each,
      dueAt: each.schedule.next(firedUntil.get(each.id) ?? now),
    }));
    this.armedAt = main.sha;
  }

  private async fire(armed: Armed, main: CommitFiles, now: number): Promise<void> {
    const { store, starter, log } = this.parts;
    const { id, pinned, schedule } = armed;
    const row = await store.schedules.get(id);
    // Another server has fired it, or has seen a main without it.
    if (!row) this.armedAt = undefined;
    armed.dueAt = row && schedule.next(row.fired_until);
    if (!row || armed.dueAt === undefined || armed.dueAt > now) return;

    const last =
      row.last_run_id === null || schedule.overlap === 'allow'
        ? undefined
        : await store.runs.head(row.last_run_id);
    let { last_run_id } = row;
    const about = { workflow_id: pinned.plan.id, trigger: schedule.name };
    try {
      if (last && !isFinished(last))
        log.info(
          { ...about, run_id: last.id },
          'A firing was skipped, as the run before it has not finished',
        );
      else
        last_run_id = (
          await starter.startFromTrigger(
            { pinned, commit_sha: main.sha, source: 'schedule', inputs: schedule.inputs.render({}) },
            `${id} ${armed.dueAt}`,
          )
        ).id;
    } catch (error) {
      // It stays due, unless it is its inputs that are wrong.
      if (error instanceof PinrunError && error.code === 'ADMISSION_SATURATED') return;
      if (!(
        error instanceof Failure ||
        (error instanceof PinrunError && error.code === 'WORKFLOW_INPUT_VALIDATION_ERROR')
      ))
        throw error;
      log.error(about, `A firing was passed over: ${error.message}`);
    }
    await store.schedules.advance({ id, fired_until: now, last_run_id });
    armed.dueAt = schedule.next(now);
  }
}
