import { DatabaseSync, type DatabaseSyncInstance, type StatementSyncInstance } from '@photostructure/sqlite';

// The driver ships compiled for each platform and works on every Node version, so no install needs a compiler. But
// it truncates text at a NUL character, both when it binds a value and when it reads one. This file therefore passes
// such text through the driver as bytes, and casts it in SQL so that it is stored as ordinary text.

type Row = Record<string, unknown>;

/** Maps SQLite's fixed messages to their codes, for the errors that Pinrun distinguishes. */
const CODES_BY_MESSAGE = new Map([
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
 * Runs `work`, and sets the `code` of an error that it throws to SQLite's own, such as `SQLITE_BUSY`. The driver uses
 * one code for all errors. For an error while it reads rows, it passes on only the message, so the code is looked up.
 */
function withSqliteCode<Result>(work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    if (error instanceof Error) {
      const code = 'sqliteCodeName' in error ? error.sqliteCodeName : CODES_BY_MESSAGE.get(error.message);
      if (code) Object.assign(error, { code });
    }
    throw error;
  }
}

function containsNul(value: unknown): value is string {
  return typeof value === 'string' && value.includes('\0');
}

/** Wraps a query so that a text value with a NUL in it is returned as bytes. The result is otherwise the same. */
function selectNulTextAsBytes(query: string, columns: { name: string; isText: boolean }[]): string {
  const selected = columns.map(({ name, isText }, index) => {
    const column = `c${index}`;
    const value = isText ? `iif(instr(${column}, char(0)), CAST(${column} AS BLOB), ${column})` : column;
    return `${value} AS "${name.replaceAll('"', '""')}"`;
  });
  return `WITH result (${columns.map((_column, index) => `c${index}`).join()}) AS (${query}) SELECT ${selected.join()} FROM result`;
}

/** A prepared statement, with `?` for each value, that keeps NUL characters in text. `SqliteConnection` creates it. */
export class SqliteStatement {
  /** Whether the statement returns rows. TypeORM reads this property, which is named as in better-sqlite3. */
  readonly reader: boolean;
  private readonly statement: StatementSyncInstance;
  private readonly columns: { name: string; isText: boolean }[];

  constructor(
    private readonly database: DatabaseSyncInstance,
    private readonly text: string,
  ) {
    const original = database.prepare(text);
    this.columns = original
      .columns()
      .map(({ name, type }) => ({ name, isText: type?.toLowerCase() === 'text' }));
    this.reader = this.columns.length > 0;
    const selectsText = /^\s*(SELECT|WITH)\b/i.test(text) && this.columns.some(({ isText }) => isText);
    this.statement = selectsText ? database.prepare(selectNulTextAsBytes(text, this.columns)) : original;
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
      if (!values.some(containsNul)) return call(this.statement, values);
      // Text with a NUL is bound as bytes, to a one-off statement that casts it back to text.
      let index = 0;
      const textWithCasts = this.text.replaceAll('?', () =>
        containsNul(values[index++]) ? 'CAST(? AS TEXT)' : '?',
      );
      return call(
        new SqliteStatement(this.database, textWithCasts).statement,
        values.map((value) => (containsNul(value) ? Buffer.from(value) : value)),
      );
    });
  }

  /**
   * Converts a driver's row, which has no prototype, to a plain object. Bytes become a Buffer, or text in a text
   * column.
   */
  private decode(row: Row): Row {
    const decoded: Row = {};
    for (const { name, isText } of this.columns) {
      const value = row[name];
      if (value instanceof Uint8Array) {
        const bytes = Buffer.from(value.buffer, value.byteOffset, value.length);
        decoded[name] = isText ? bytes.toString() : bytes;
      } else {
        decoded[name] = value;
      }
    }
    return decoded;
  }
}

/**
 * One connection to a SQLite file. Its constructor and methods are those of better-sqlite3, as far as TypeORM uses
 * them, so TypeORM accepts this class as its driver. The directory lock and backups use it directly.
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

  /** Runs statements that take no values and return no rows. */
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
