import { execFile } from 'node:child_process';
import { existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Failure } from '#contracts';
import { fromTop } from '#git';
import { type Entry, readConfined, walkConfined, writeConfined } from './safe-files.js';

/** Past this many, syncing the whole file system is quicker. */
const MOST_SYNCED_SINGLY = 100;
/** The kernel stamps files by a clock that may be this far behind. */
const CLOCK_TICK_MS = 20;

/** Syncs what changed at or below a directory since a time. Gives the time of the last change. */
async function syncChanges(directory: string, since: number): Promise<number> {
  let [latest, changed] = [0, 0];
  await walkConfined(directory, '', async (entry) => {
    const { stats } = entry;
    latest = Math.max(latest, stats.ctimeMs);
    const isDue = stats.ctimeMs >= since && (stats.isFile() || stats.isDirectory());
    if (isDue && ++changed <= MOST_SYNCED_SINGLY) await entry.sync().catch(() => (changed = Infinity));
    return true;
  });
  if (changed > MOST_SYNCED_SINGLY)
    await promisify(execFile)('/bin/sync', process.platform === 'linux' ? ['-f', directory] : [], {
      env: {},
    });
  return latest;
}

interface Use {
  /** A model decides what is written. */
  byModel: boolean;
  /** A secret that must not meet a model's files: it could have planted a git hook. */
  guarded?: string;
}

/** A run's own directory. Scripts see only `files`. */
export class Workspace {
  readonly files: string;
  private readonly marker: string;
  private readonly rootRecord: string;
  private readonly guardedWork = new Set<Promise<unknown>>();
  private modelUses = 0;
  private syncedUntil = 0;

  constructor(readonly directory: string) {
    this.files = join(directory, 'files');
    this.marker = join(directory, 'model-wrote');
    this.rootRecord = join(directory, 'root');
  }

  /** The folder of `files` where scripts start, and paths with them. It is empty but in a checkout of a monorepo. */
  get root(): string {
    return existsSync(this.rootRecord) ? readFileSync(this.rootRecord, 'utf8') : '';
  }

  recordRoot(root: string): void {
    if (root !== '') writeFileSync(this.rootRecord, root, { flush: true });
  }

  read(path: string): Promise<Buffer> {
    return readConfined(this.files, this.belowRoot(path));
  }

  write(path: string, content: string): Promise<void> {
    return writeConfined(this.files, this.belowRoot(path), content);
  }

  /** As `walkConfined`, with paths from the root. */
  walk(start: string, visit: (entry: Entry) => boolean | Promise<boolean>): Promise<void> {
    const { root } = this;
    return walkConfined(this.files, this.belowRoot(start), (entry) =>
      visit(root === '' ? entry : { ...entry, path: entry.path.slice(root.length + 1) }),
    );
  }

  /** Does work that may write here. What it wrote is on disk when this settles. */
  async use<Result>({ byModel, guarded }: Use, work: () => Promise<Result>): Promise<Result> {
    if (byModel) while (this.guardedWork.size > 0) await Promise.allSettled(this.guardedWork);
    const wasMarked = (byModel || guarded !== undefined) && existsSync(this.marker);
    if (guarded !== undefined && wasMarked) {
      throw new Failure(
        'secret_denied',
        `a model has written to this workspace, so scripts in it do not get the secret ${guarded}, unless its entry in the settings says after_model_writes: true`,
      );
    }
    // Marked before the work, as a crash may come in the middle of it.
    if (byModel && !wasMarked) writeFileSync(this.marker, '', { flush: true });
    const turn = byModel ? ++this.modelUses : undefined;
    const working = work();
    if (guarded !== undefined) this.guardedWork.add(working);
    try {
      return await working;
    } finally {
      this.guardedWork.delete(working);
      const startedAt = Date.now() - CLOCK_TICK_MS;
      const latest = await syncChanges(this.files, this.syncedUntil);
      this.syncedUntil = startedAt;
      if (!wasMarked && turn === this.modelUses && latest < statSync(this.marker).ctimeMs)
        rmSync(this.marker);
    }
  }

  /** An absolute path stays as it is, to be refused. */
  private belowRoot(path: string): string {
    return path.startsWith('/') ? path : fromTop(this.root, path);
  }
}
