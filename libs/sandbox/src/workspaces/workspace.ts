import { execFile } from 'node:child_process';
import { existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Failure } from '#contracts';
import { toRepositoryPath } from '#git';
import { forgetWorkspaceSize } from '../limits/workspace-growth.js';
import { repeatIfInterrupted } from './interrupts.js';
import { type WalkEntry, readWithin, walkWithin, writeWithin } from './safe-files.js';

/** With more changed entries than this, syncing the whole file system is faster than syncing each one. */
const MAX_INDIVIDUAL_SYNCS = 100;
/** The kernel's clock for file timestamps may lag behind `Date.now()` by this much. */
const FILE_CLOCK_LAG_MS = 20;

/** Flushes to disk whatever changed in a directory at or after `since`. Returns the time of the latest change. */
async function syncChanges(directory: string, since: number): Promise<number> {
  let lastChangeAt = 0;
  let changedCount = 0;
  await walkWithin(directory, '', async (entry) => {
    const { stats } = entry;
    lastChangeAt = Math.max(lastChangeAt, stats.ctimeMs);
    const needsSync = stats.ctimeMs >= since && (stats.isFile() || stats.isDirectory());
    if (!needsSync) return true;
    changedCount++;
    // If an entry cannot be synced on its own, the whole file system is synced below.
    if (changedCount <= MAX_INDIVIDUAL_SYNCS) await entry.sync().catch(() => (changedCount = Infinity));
    return true;
  });
  if (changedCount > MAX_INDIVIDUAL_SYNCS)
    await repeatIfInterrupted(() =>
      promisify(execFile)('/bin/sync', process.platform === 'linux' ? ['-f', directory] : [], {
        env: {},
      }),
    );
  return lastChangeAt;
}

interface WriteOptions {
  /** Whether a model decides what is written, as in a tool call or an agent. */
  byModel: boolean;
  /**
   * The name of a secret that the work receives, and that must not be used where a model has written: the model could
   * have planted a git hook that steals it.
   */
  protectedSecret?: string;
}

/**
 * A run's own directory, in which the executors and the file tools read and write. It also records whether a model has
 * written there, to keep secrets away from such files.
 */
export class Workspace {
  /** The subdirectory that scripts see. The records about the workspace are kept beside it, out of their reach. */
  readonly files: string;
  /** The path of a file that exists if a model may have written to the workspace. */
  private readonly modelMarkerPath: string;
  /** The path of the file that stores `root`. */
  private readonly rootRecordPath: string;
  /** The work in progress that has a protected secret. A model's work waits until there is none. */
  private readonly workWithSecrets = new Set<Promise<unknown>>();
  private modelWorkCount = 0;
  private syncedUntil = 0;

  constructor(readonly directory: string) {
    this.files = join(directory, 'files');
    this.modelMarkerPath = join(directory, 'model-wrote');
    this.rootRecordPath = join(directory, 'root');
  }

  /**
   * The folder in `files` where scripts start, and to which paths are relative. It is '' except in a checkout of a
   * monorepo.
   */
  get root(): string {
    return existsSync(this.rootRecordPath) ? readFileSync(this.rootRecordPath, 'utf8') : '';
  }

  recordRoot(root: string): void {
    if (root !== '') writeFileSync(this.rootRecordPath, root, { flush: true });
  }

  read(path: string): Promise<Buffer> {
    return readWithin(this.files, this.toFilesPath(path));
  }

  write(path: string, content: string): Promise<void> {
    return writeWithin(this.files, this.toFilesPath(path), content).finally(() => forgetWorkspaceSize(this));
  }

  /** Like `walkWithin`, with paths relative to `root`. */
  walk(start: string, visit: (entry: WalkEntry) => boolean | Promise<boolean>): Promise<void> {
    const { root } = this;
    return walkWithin(this.files, this.toFilesPath(start), (entry) =>
      visit(root === '' ? entry : { ...entry, path: entry.path.slice(root.length + 1) }),
    );
  }

  /**
   * Runs work that may write to the workspace, and flushes its changes to disk before it resolves or rejects. Rejects
   * with `secret_denied`, without running the work, if that has a protected secret and a model has written here.
   */
  async withWriteAccess<Result>(
    { byModel, protectedSecret }: WriteOptions,
    work: () => Promise<Result>,
  ): Promise<Result> {
    if (byModel) {
      while (this.workWithSecrets.size > 0) await Promise.allSettled(this.workWithSecrets);
    }
    const wasMarked = (byModel || protectedSecret !== undefined) && existsSync(this.modelMarkerPath);
    if (protectedSecret !== undefined && wasMarked) {
      throw new Failure(
        'secret_denied',
        `a model has written to this workspace, so scripts in it do not get the secret ${protectedSecret}, unless its entry in the settings says after_model_writes: true`,
      );
    }
    // The marker is written before the work, because the server may crash in the middle of it.
    if (byModel && !wasMarked) writeFileSync(this.modelMarkerPath, '', { flush: true });
    const modelWorkNumber = byModel ? ++this.modelWorkCount : undefined;
    const working = work();
    if (protectedSecret !== undefined) this.workWithSecrets.add(working);
    try {
      return await working;
    } finally {
      this.workWithSecrets.delete(working);
      const syncStartedAt = Date.now() - FILE_CLOCK_LAG_MS;
      const lastChangeAt = await syncChanges(this.files, this.syncedUntil);
      this.syncedUntil = syncStartedAt;
      // The marker is removed if this call created it, no other model's work began since, and no file changed.
      const ownsMarker = !wasMarked && modelWorkNumber === this.modelWorkCount;
      if (ownsMarker && lastChangeAt < statSync(this.modelMarkerPath).ctimeMs) rmSync(this.modelMarkerPath);
    }
  }

  /** Makes a path relative to `files`. An absolute path is left unchanged, so that it is rejected later. */
  private toFilesPath(path: string): string {
    return path.startsWith('/') ? path : toRepositoryPath(this.root, path);
  }
}
