import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { scratch } from '../../../test/fixtures.js';
import { GroupCommit } from './group-commit.js';
import { openSqlite } from './sqlite.js';

async function open() {
  const database = await openSqlite(join(scratch(), 'pinrun.db'));
  onTestFinished(() => database.close());
  return { database, commits: new GroupCommit(database, { onStall() {}, onCommit() {} }) };
}

test('the migrations create exactly the schema of the entities', async () => {
  expect((await (await open()).database.source.driver.createSchemaBuilder().log()).upQueries).toEqual([]);
});

test('every commit is synced to disk', async () => {
  const settings = await (
    await open()
  ).commits.submitWithRetry((sql) =>
    Promise.all(['journal_mode', 'synchronous'].map((name) => sql.query(`PRAGMA ${name}`))),
  );
  expect(settings.flat()).toEqual([{ journal_mode: 'wal' }, { synchronous: 2 }]);
});

test('a failed write is rolled back, and the other writes of its group are committed', async () => {
  const { database, commits } = await open();
  const insert = (...ids) =>
    commits.submitWithRetry(async (sql) => {
      for (const id of ids) await sql.query("INSERT INTO blobs VALUES (?, x'00')", [id]);
    });
  const results = await Promise.allSettled([insert('a'), insert('b', 'a'), insert('c')]);
  expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  expect(await database.query('SELECT id FROM blobs ORDER BY id')).toEqual([{ id: 'a' }, { id: 'c' }]);
});

test('text with a NUL in it is stored as text, and is read and compared whole', async () => {
  const { database, commits } = await open();
  await commits.submitWithRetry((sql) =>
    sql.query('INSERT INTO backtests VALUES (?, 2, ?), (?, 1, ?)', ['a\0b', 'é\0', 'a', '\0']),
  );
  expect(await database.query('SELECT id, report FROM backtests ORDER BY updated_at DESC')).toEqual([
    { id: 'a\0b', report: 'é\0' },
    { id: 'a', report: '\0' },
  ]);
  expect(
    await database.query('SELECT typeof(id) AS type, hex(id) AS bytes FROM backtests WHERE id = ?', ['a\0b']),
  ).toEqual([{ type: 'text', bytes: '610062' }]);
  expect(await database.source.getRepository('backtests').findBy({ id: 'a\0b' })).toMatchObject([
    { report: 'é\0' },
  ]);
});

test('a blob is read as a Buffer, even if it is empty', async () => {
  const { database, commits } = await open();
  const contents = [Buffer.alloc(0), Buffer.from([0, 255])];
  await commits.submitWithRetry((sql) => sql.query("INSERT INTO blobs VALUES ('a', ?), ('b', ?)", contents));
  expect(await database.query('SELECT content FROM blobs ORDER BY id')).toStrictEqual(
    contents.map((content) => ({ content })),
  );
});
