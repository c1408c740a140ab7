import { EventEmitter } from 'node:events';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { DataSource } from 'typeorm';
import type { PinrunError, RunChange, RunJournal, Snapshot } from '#contracts';
import { Artifacts } from './artifacts.js';
import { Backtests } from './backtests.js';
import { lockDirectory } from './directory-lock.js';
import { EventQueries } from './event-queries.js';
import { GroupCommit } from './group-commit.js';
import { type JournalWrite, deleteTree, writeJournal } from './journal-writer.js';
import { NodeQueries } from './node-queries.js';
import { RunQueries } from './run-queries.js';
import { Schedules } from './schedules.js';
import { openReader, openWriter } from './sqlite.js';

interface Events {
  /** The change is on disk. */
  committed: [RunChange];
  deleted: [rootId: string];
  stalled: [PinrunError];
}

/** The journals of all runs, their projections, and the files that they ran. */
export class Store extends EventEmitter<Events> {
  readonly events: EventQueries;
  readonly runs: RunQueries;
  readonly nodes: NodeQueries;
  readonly artifacts: Artifacts;
  readonly schedules: Schedules;
  readonly backtests: Backtests;
  private readonly commits: GroupCommit;

  private constructor(
    private readonly writer: DataSource,
    private readonly reader: DataSource,
    private readonly unlock: () => void,
  ) {
    super();
    this.events = new EventQueries(reader);
    this.runs = new RunQueries(reader, this.events);
    this.nodes = new NodeQueries(reader, this.events);
    this.commits = new GroupCommit(writer.createQueryRunner(), (error) => this.emit('stalled', error));
    this.artifacts = new Artifacts(reader, this.commits);
    this.schedules = new Schedules(reader, this.commits);
    this.backtests = new Backtests(reader, this.commits);
  }

  static async open(directory: string): Promise<Store> {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    const unlock = lockDirectory(directory);
    const file = join(directory, 'pinrun.db');
    return new Store(await openWriter(file), await openReader(file), unlock);
  }

  /** Why nothing can be written now, if that is so. */
  get stalled(): PinrunError | undefined {
    return this.commits.stalled;
  }

  /** Stores a new run, or refuses it if the store cannot write. */
  async create(write: JournalWrite): Promise<void> {
    await this.commits.submit((runner) => writeJournal(runner, write), false);
    for (const change of write.changes) this.emit('committed', change);
  }

  /** Stores a run's progress, however long that takes. `collect` is called late, so that more fits in one write. */
  async append(collect: () => JournalWrite): Promise<void> {
    let write: JournalWrite | undefined;
    await this.commits.submit((runner) => writeJournal(runner, (write ??= collect())), true);
    for (const change of write?.changes ?? []) this.emit('committed', change);
  }

  async deleteTree(rootId: string): Promise<void> {
    await this.commits.submit((runner) => deleteTree(runner, rootId), false);
    this.emit('deleted', rootId);
  }

  /** Parents before their children. Empty if there is no such root. */
  async journals(rootId: string): Promise<RunJournal[]> {
    const journals: RunJournal[] = [];
    for (const head of await this.runs.treeHeads(rootId)) {
      journals.push({ runId: head.id, events: await this.events.after(head.seq, 0) });
    }
    return journals;
  }

  async snapshot(id: string): Promise<Snapshot> {
    const rows: (Omit<Snapshot['files'][number], 'executable'> & { executable: number | boolean })[] =
      await this.reader.query(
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
    await this.reader.destroy();
    await this.writer.destroy();
    this.unlock();
  }
}
