import { DatabaseSync, type DatabaseSyncInstance, type StatementSyncInstance } from '@photostructure/sqlite';

// The driver ships compiled for each platform and works on every Node version, so no install needs a compiler. But
// it cuts text at a NUL character, both when it binds a value and when it reads one. Such text
// therefore crosses it as bytes here, and is stored as ordinary text.

type Row = Record<string, unknown>;

/** SQLite's fixed messages for the errors that Pinrun tells apart. */
const CODES = new Map([
  ['attempt to write a readonly database', 'SQLITE_READONLY'],
  ['database disk image is malformed', 'SQLITE_CORRUPT'],
  ['database is locked', 'SQLITE_BUSY'],
  ['database or disk is full', 'SQLITE_FULL'],
  ['database table is locked', 'SQLITE_LOCKED'],
  ['disk I/O error', 'SQLITE_IOERR'],
  ['file is not a database', 'SQLITE_NOTADB'],
  ['out of memory', 'SQLITE_NOMEM'],
  ['unable to open database file', 'SQLITE_CANTOPEN'],
]);

/**
 * Gives an error SQLite's own `code`, such as `SQLITE_BUSY`, in place of the driver's one code for all. When it
 * reads rows, the driver passes on only the message.
 */
function withSqliteCode<Result>(work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    if (error instanceof Error) {
      const code = 'sqliteCodeName' in error ? error.sqliteCodeName : CODES.get(error.message);
      if (code) Object.assign(error, { code });
    }
    throw error;
  }
}

function holdsNul(value: unknown): value is string {
  return typeof value === 'string' && value.includes('\0');
}

/** A query with the same result, but that a text with a NUL in it comes as bytes. */
function selectingNulAsBytes(query: string, columns: { name: string; isText: boolean }[]): string {
  const selected = columns.map(({ name, isText }, index) => {
    const column = `c${index}`;
    const value = isText ? `iif(instr(${column}, char(0)), CAST(${column} AS BLOB), ${column})` : column;
    return `${value} AS "${name.replaceAll('"', '""')}"`;
  });
  return `WITH result (${columns.map((_column, index) => `c${index}`).join()}) AS (${query}) SELECT ${selected.join()} FROM result`;
}

/** A prepared statement, with `?` for each value. */
export class SqliteStatement {
  /** Whether it gives rows. */
  readonly reader: boolean;
  private readonly statement: StatementSyncInstance;
  private readonly columns: { name: string; isText: boolean }[];

  constructor(
    private readonly database: DatabaseSyncInstance,
    private readonly text: string,
  ) {
    const asWritten = database.prepare(text);
    this.columns = asWritten
      .columns()
      .map(({ name, type }) => ({ name, isText: type?.toLowerCase() === 'text' }));
    this.reader = this.columns.length > 0;
    const selectsText = /^\s*(SELECT|WITH)\b/i.test(text) && this.columns.some(({ isText }) => isText);
    this.statement = selectsText ? database.prepare(selectingNulAsBytes(text, this.columns)) : asWritten;
  }

  all<Result = Row>(...values: unknown[]): Result[] {
    const rows: Row[] = this.execute(values, (statement, bound) => statement.all(...bound));
    // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- only the caller knows what its query selects
    return rows.map((row) => this.decode(row) as Result);
  }

  run(...values: unknown[]): object {
    return this.execute(values, (statement, bound) => statement.run(...bound));
  }

  private execute<Result>(
    values: unknown[],
    call: (statement: StatementSyncInstance, bound: unknown[]) => Result,
  ): Result {
    return withSqliteCode(() => {
      if (!values.some(holdsNul)) return call(this.statement, values);
      let index = 0;
      const casting = this.text.replaceAll('?', () => (holdsNul(values[index++]) ? 'CAST(? AS TEXT)' : '?'));
      return call(
        new SqliteStatement(this.database, casting).statement,
        values.map((value) => (holdsNul(value) ? Buffer.from(value) : value)),
      );
    });
  }

  /** The driver's rows have no prototype, and their bytes are no Buffers. */
  private decode(row: Row): Row {
    const decoded: Row = {};
    for (const { name, isText } of this.columns) {
      const value = row[name];
      const bytes = value instanceof Uint8Array && Buffer.from(value.buffer, value.byteOffset, value.length);
      decoded[name] = bytes ? (isText ? bytes.toString() : bytes) : value;
    }
    return decoded;
  }
}

/**
 * One connection to a SQLite file. Its constructor and methods are those of better-sqlite3, as far as TypeORM uses
 * them, so TypeORM takes this class as its driver.
 */
export class SqliteConnection {
  private readonly database: DatabaseSyncInstance;

  /** `timeout` is how long to wait for another connection's lock, in milliseconds. */
  constructor(file: string, { readonly = false, timeout = 5000 } = {}) {
    this.database = withSqliteCode(() => new DatabaseSync(file, { readOnly: readonly, timeout }));
  }

  get inTransaction(): boolean {
    return this.database.isTransaction;
  }

  prepare(text: string): SqliteStatement {
    return withSqliteCode(() => new SqliteStatement(this.database, text));
  }

  /** Runs statements that take no values and give no rows. */
  exec(text: string): this {
    withSqliteCode(() => this.database.exec(text));
    return this;
  }

  pragma(text: string): Row[] {
    return this.prepare(`PRAGMA ${text}`).all();
  }

  close(): void {
    if (this.database.isOpen) this.database.close();
  }
}
