import { EventEmitter } from 'node:events';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { PinrunError, type RunChange, type RunJournal, type Snapshot } from '#contracts';
import { type Admitted, KeptBack, createRoot } from './admissions.js';
import { Artifacts } from './artifacts.js';
import { Backtests } from './backtests.js';
import { copyRows } from './copy.js';
import type { Database } from './database.js';
import { lockDirectory } from './directory-lock.js';
import { EventQueries } from './event-queries.js';
import { Exchange } from './exchange.js';
import { GroupCommit } from './group-commit.js';
import { type JournalWrite, type RootColumns, writeJournal } from './journal-writer.js';
import { NodeQueries } from './node-queries.js';
import { deleteOldTrees, deleteTree, deleteUnusedSnapshots } from './removal.js';
import { RunQueries } from './run-queries.js';
import { Schedules } from './schedules.js';
import { SQLITE_FILE, openSqlite } from './sqlite.js';
import { TokenRows } from './tokens.js';

interface Events {
  /** This server's change is on disk. */
  committed: [RunChange];
  deleted: [rootId: string];
  stalled: [PinrunError];
  /** How long a transaction took, in seconds. */
  synced: [number];
}

async function openPostgres(url: string): Promise<Database> {
  return (await import('./postgres.js')).openPostgres(url);
}

/** The journals of all runs, their projections, and the files that they ran. */
export class Store extends EventEmitter<Events> {
  readonly events: EventQueries;
  readonly runs: RunQueries;
  readonly nodes: NodeQueries;
  readonly keptBack: KeptBack;
  readonly artifacts: Artifacts;
  readonly schedules: Schedules;
  readonly backtests: Backtests;
  readonly tokens: TokenRows;
  /** Only in a cluster. */
  readonly exchange: Exchange | undefined;
  private readonly commits: GroupCommit;

  private constructor(
    private readonly database: Database,
    private readonly unlock: () => void,
  ) {
    super();
    const commits = (this.commits = new GroupCommit(database, {
      stalled: (error) => this.emit('stalled', error),
      synced: (seconds) => this.emit('synced', seconds),
    }));
    this.events = new EventQueries(database);
    this.runs = new RunQueries(database, this.events);
    this.nodes = new NodeQueries(database, this.events);
    this.keptBack = new KeptBack(database, commits);
    this.artifacts = new Artifacts(database, commits);
    this.schedules = new Schedules(database, commits);
    this.backtests = new Backtests(database, commits);
    this.tokens = new TokenRows(database, commits);
    this.exchange = database.bus && new Exchange(database.bus, database, commits);
  }

  /** On PostgreSQL if there is a URL, else on SQLite in the directory. Either way the directory is this process's. */
  static async open(directory: string, url?: string): Promise<Store> {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    const unlock = lockDirectory(directory);
    try {
      return new Store(await (url ? openPostgres(url) : openSqlite(join(directory, SQLITE_FILE))), unlock);
    } catch (error) {
      unlock();
      throw error;
    }
  }

  /** Copies a directory's SQLite store into PostgreSQL. Gives the number of runs. */
  static async copy(directory: string, url: string): Promise<number> {
    if (!existsSync(join(directory, SQLITE_FILE)))
      throw new PinrunError(
        'SETUP_INVALID',
        `There is no store in ${directory}; name its directory with --data.`,
      );
    const from = await Store.open(directory);
    try {
      const to = await openPostgres(url);
      return await copyRows(from.database, to).finally(() => to.close());
    } finally {
      await from.close();
    }
  }

  /** Why nothing can be written now, if that is so. */
  get stalled(): PinrunError | undefined {
    if (this.exchange?.bus.isConnected === false)
      return new PinrunError(
        'RUNTIME_UNAVAILABLE',
        'PostgreSQL does not answer; work goes on by itself when it does.',
      );
    return this.commits.stalled;
  }

  /** Throws if the store cannot write. */
  async create(write: JournalWrite, own: RootColumns, maxPending: number): Promise<Admitted> {
    const result = await this.commits.submit(
      (transaction) => createRoot(transaction, write, own, maxPending),
      false,
    );
    if (result === 'created') this.tell(write);
    return result;
  }

  /**
   * Stores a tree's progress, however long that takes. `collect` is called late, so that more fits in one write.
   * False if another server has written to the tree since this writer read it.
   */
  async append(collect: () => JournalWrite): Promise<boolean> {
    let write: JournalWrite | undefined;
    const isWritten = await this.commits.submit(
      (transaction) => writeJournal(transaction, (write ??= collect())),
      true,
    );
    if (isWritten && write) this.tell(write);
    return isWritten;
  }

  async deleteTree(rootId: string): Promise<void> {
    await this.commits.submit((transaction) => deleteTree(transaction, rootId), false);
    this.emit('deleted', rootId);
  }

  /** Deletes all that finished before a time, a little in each write, and gives its space back. */
  async forget(before: number): Promise<void> {
    await this.commits.submit(
      (transaction) => transaction.query('DELETE FROM backtests WHERE updated_at < ?', [before]),
      false,
    );
    let count = 0;
    for (let roots = ['']; roots.length > 0; count += roots.length) {
      roots = await this.commits.submit((transaction) => deleteOldTrees(transaction, before), false);
      for (const rootId of roots) this.emit('deleted', rootId);
    }
    if (count === 0) return;
    await this.commits.submit(deleteUnusedSnapshots, false);
    while (await this.database.reclaim()) await nextTurn();
  }

  /** Parents before their children. Empty if there is no such root. */
  async journals(rootId: string): Promise<RunJournal[]> {
    const journals: RunJournal[] = [];
    for (const head of await this.runs.treeHeads(rootId))
      journals.push({ runId: head.id, events: await this.events.after(head.seq, 0) });
    return journals;
  }

  async snapshot(id: string): Promise<Snapshot> {
    const rows = await this.database.query<
      Omit<Snapshot['files'][number], 'executable'> & { executable: number | boolean }
    >(
      'SELECT path, blob_id AS "blobId", content, executable FROM snapshot_files JOIN blobs ON blobs.id = blob_id WHERE snapshot_id = ?',
      [id],
    );
    return { id, files: rows.map((row) => ({ ...row, executable: Boolean(row.executable) })) };
  }

  /** Settles when all that was submitted so far is on disk, or is known to be held up. */
  async flush(): Promise<void> {
    await this.commits.submit(() => Promise.resolve(), false).catch(() => undefined);
  }

  /** Commits what was submitted, and refuses the rest. */
  stopWriting(): Promise<void> {
    return this.commits.close();
  }

  async close(): Promise<void> {
    await this.commits.close();
    await this.database.close();
    this.unlock();
  }

  private tell({ changes }: JournalWrite): void {
    for (const change of changes) this.emit('committed', change);
  }
}
