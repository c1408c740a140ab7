import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import { PinrunError, type RunChange, isFinished } from '#contracts';
import { type CrashRecord, type CrashState, type Store, isProgress } from '#store';
import { waitAtMost } from './clock.js';
import {
  NO_CRASHES,
  countCrashes,
  crashLoopEvent,
  isSuspect,
  mustFail,
  quietTimeMs,
  trialTimeMs,
} from './crash-rules.js';
import { Quarantine } from './quarantine.js';
import { SupersededError } from './superseded-error.js';
import { UnloadableError } from './unloadable-error.js';

/** How long a restarted server stays free for a suspect. In a cluster, the dead server's job must stall first. */
const RESERVATION_MS = 15_000;
/** In a cluster, how long a busy server leaves a suspect to the others, in the hope that one of them is free. */
const PATIENCE_MS = 20_000;
/** In a cluster, a claim that is younger than this may be that of a live server which is still loading the tree. */
const LIVE_CLAIM_MS = 5000;
const HAND_BACK_DELAY_MS = 1000;

/** Why a tree is needed. A `slot` and a `recovery` take it over from the server that held it. */
type Purpose = 'slot' | 'recovery' | 'timer' | 'request';

/** The calls that are using one tree at the same time. */
interface Use {
  calls: number;
  /** Resolves when the tree may be loaded, to its state. A run that is still being stored has none. */
  ready: Promise<CrashState | undefined>;
}

/**
 * Keeps one tree from crashing the server again and again. Every call that may load a tree or work on it goes through
 * `use`, which counts the crashes that the tree was part of, tries a suspect alone, and in the end fails it.
 *
 * A healthy tree costs no write: its row already says whether it was `held` at a crash. A crash during a load leaves
 * no such trace, so after a crash every older tree is claimed on disk before it is loaded, until it makes progress.
 */
export class CrashGuard {
  private readonly processId = randomUUID();
  private readonly startedAt = Date.now();
  private readonly quarantine = new Quarantine();
  private readonly uses = new Map<string, Use>();
  private readonly claimed = new Set<string>();
  /** For each claimed suspect, what its claim says about being alone, and the write that stores that. */
  private readonly suspects = new Map<string, { isAlone: boolean; written: Promise<void> }>();
  /** In a cluster, the suspects that this server has left to the others, and since when. */
  private readonly handedBack = new Map<string, { crashes: number; since: number }>();
  private isStopped = false;

  constructor(
    private readonly store: Store,
    private readonly log: Logger,
    /** False if the last server on this data directory is known to have stopped cleanly. */
    private readonly mayFollowCrash: boolean,
  ) {
    store.on('committed', (change) => this.onCommitted(change));
  }

  /**
   * Called when a server starts. Resolves to the suspects, in the order in which to try them, and keeps the server free
   * for the first. That is the one which began last, as the server had lived with the others until then.
   */
  async recover(): Promise<string[]> {
    const suspects: CrashState[] = [];
    for (const state of await this.store.crashRecords.list()) {
      const record = countCrashes(state, this.processId);
      if (isSuspect(record) && !mustFail(record)) suspects.push(state);
      // In a cluster, the claim may be that of a live server. There the tree fails when it is next needed.
      else if (mustFail(record) && !this.store.cluster) await this.fail(state.id, record);
    }
    suspects.sort((a, b) => (b.record?.claim?.at ?? 0) - (a.record?.claim?.at ?? 0));
    const [first] = suspects;
    if (first?.record?.claim && this.mayFollowCrash) this.quarantine.reserve(first.id, RESERVATION_MS);
    return suspects.map(({ id }) => id);
  }

  /**
   * Calls `work`, which may load the tree. Only a request loads a finished tree. If the tree cannot be loaded, a request
   * rejects and leaves it as it is, but for any other purpose the run fails, as it cannot go on.
   */
  async use(rootId: string, purpose: Purpose, work: () => Promise<void>): Promise<void> {
    const otherTrial = purpose === 'slot' ? this.quarantine.otherTrial(rootId) : undefined;
    if (otherTrial) await (this.store.cluster ? this.handBack() : otherTrial);
    const use = this.uses.get(rootId) ?? { calls: 0, ready: this.prepare(rootId, purpose) };
    this.uses.set(rootId, use);
    use.calls++;
    try {
      const state = await use.ready;
      if (this.isStopped)
        throw new PinrunError(
          'RUNTIME_UNAVAILABLE',
          'The server is shutting down; try again when it is back.',
        );
      if (state && isFinished(state)) {
        if (purpose !== 'request') return;
        if (state.record && isSuspect(state.record))
          throw new PinrunError('RUN_CONFLICT', `Run ${rootId} is ${state.status}; resume it to go on.`);
      }
      await work();
    } catch (error) {
      if (!(error instanceof UnloadableError) || purpose === 'request') throw error;
      this.log.error({ err: error.cause, run_id: rootId }, 'A run cannot be loaded, so it fails');
      await this.store.endTree(rootId, error.toFailure());
    } finally {
      if (--use.calls === 0) this.release(rootId);
    }
  }

  /** Records that the trees in use are cut off by a clean stop, and not by a crash. Call it after their last writes. */
  stop(): void {
    this.isStopped = true;
    // A record without a claim says that the tree is `held` for no crash.
    for (const rootId of this.uses.keys())
      void this.write(rootId, ({ record, held }) => this.withoutClaim(record ?? (held ? NO_CRASHES : null)));
  }

  /** Does what must come before a load: for most trees, nothing but a read. */
  private async prepare(rootId: string, purpose: Purpose): Promise<CrashState | undefined> {
    let state = await this.store.crashRecords.find(rootId);
    if (state && isFinished(state) && purpose !== 'request') return state;
    if (state && (await this.needsClaim(state))) state = await this.claim(state, purpose);
    this.quarantine.enter(rootId);
    await this.recordWhoIsAlone();
    return state;
  }

  private async needsClaim({ id, held, record }: CrashState): Promise<boolean> {
    if (held || record) return true;
    return this.mayFollowCrash && this.store.crashRecords.isUnchangedSince(id, this.startedAt);
  }

  /** Counts the tree's last crash, if there was one. Then it fails the tree, or waits for its turn and claims it. */
  private async claim(found: CrashState, purpose: Purpose): Promise<CrashState | undefined> {
    const { store, quarantine, processId } = this;
    const { id } = found;
    if (this.isInUseElsewhere(found, purpose)) return this.handBack();
    const record = countCrashes(found, processId);
    if (isFinished(found) && isSuspect(record)) return { ...found, record };
    if (mustFail(record)) return this.fail(id, record);
    if (isSuspect(record)) await this.waitForTrial(id, record);

    this.claimed.add(id);
    if (isSuspect(record)) this.suspects.set(id, { isAlone: false, written: Promise.resolve() });
    const claimed = await store.crashRecords.update(id, (state) =>
      this.isStopped || this.isInUseElsewhere(state, purpose)
        ? state.record
        : { ...countCrashes(state, processId), claim: { processId, at: Date.now(), isAlone: false } },
    );
    if (claimed && claimed.record?.claim?.processId !== processId) throw new SupersededError();
    // Beside other trees, a crash proves nothing, so holding back yet more of them would be of no use.
    if (isSuspect(record)) quarantine.endTrialAfter(id, quarantine.isAlone(id) ? trialTimeMs(record) : 0);
    return claimed;
  }

  private isInUseElsewhere({ held, record }: CrashState, purpose: Purpose): boolean {
    if (!this.store.cluster) return false;
    if (held && purpose !== 'slot') return true;
    const claim = record?.claim;
    return claim !== undefined && claim.processId !== this.processId && Date.now() - claim.at < LIVE_CLAIM_MS;
  }

  private async waitForTrial(rootId: string, record: CrashRecord): Promise<void> {
    const { crashes } = record;
    if (this.store.cluster && !this.quarantine.isFreeFor(rootId)) {
      const earlier = this.handedBack.get(rootId);
      const since = earlier?.crashes === crashes ? earlier.since : Date.now();
      this.handedBack.set(rootId, { crashes, since });
      if (Date.now() - since < PATIENCE_MS) return this.handBack();
    }
    this.handedBack.delete(rootId);
    this.log.warn({ run_id: rootId, crashes }, 'A run was at work in several crashes, and is tried alone');
    await this.quarantine.beginTrial(rootId, quietTimeMs(record));
  }

  /** Leaves a tree to the cluster's other servers. The queue, the timers and requests all try again on this error. */
  private async handBack(): Promise<never> {
    await waitAtMost(HAND_BACK_DELAY_MS);
    throw new SupersededError();
  }

  private async fail(rootId: string, record: CrashRecord): Promise<CrashState> {
    this.log.error(
      { run_id: rootId, crashes: record.crashes },
      'A run keeps crashing the server, so it fails',
    );
    await this.store.endTree(rootId, crashLoopEvent(record));
    return { id: rootId, status: 'failed', held: false, record };
  }

  /** Brings the claims of suspects up to date. No other tree may begin while one of them says that it is alone. */
  private async recordWhoIsAlone(): Promise<void> {
    for (const [rootId, suspect] of this.suspects) {
      const isAlone = this.quarantine.isAlone(rootId);
      if (suspect.isAlone !== isAlone) {
        suspect.isAlone = isAlone;
        suspect.written = this.write(rootId, ({ record }) =>
          record?.claim?.processId === this.processId
            ? { ...record, claim: { ...record.claim, isAlone } }
            : record,
        );
      }
      await suspect.written;
    }
  }

  private release(rootId: string): void {
    this.uses.delete(rootId);
    this.suspects.delete(rootId);
    this.quarantine.leave(rootId);
    if (this.claimed.delete(rootId)) void this.write(rootId, ({ record }) => this.withoutClaim(record));
    void this.recordWhoIsAlone();
  }

  /** Removes this process's claim. Another's is left as it is. */
  private withoutClaim(record: CrashRecord | null): CrashRecord | null {
    return record?.claim?.processId === this.processId ? { ...record, claim: undefined } : record;
  }

  /** Changes a record, and never rejects. A `PinrunError` only means that the server is stopping. */
  private async write(rootId: string, change: (state: CrashState) => CrashRecord | null): Promise<void> {
    await this.store.crashRecords.update(rootId, change).catch((error: unknown) => {
      if (!(error instanceof PinrunError))
        this.log.warn({ err: error, run_id: rootId }, "A run's crash record could not be written");
    });
  }

  /** The write that stores progress also removes the tree's record, and with it the claim. */
  private onCommitted(change: RunChange): void {
    const { id, root_run_id } = change.run;
    const rootId = root_run_id ?? id;
    if (this.claimed.has(rootId) && isProgress(change)) {
      this.claimed.delete(rootId);
      this.suspects.delete(rootId);
      this.quarantine.endTrial(rootId);
    }
    if (isFinished(change.run)) this.quarantine.endTrial(id);
  }
}
