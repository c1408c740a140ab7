import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { scratch } from '../../../test/fixtures.js';
import { GroupCommit } from './group-commit.js';
import { openSqlite } from './sqlite.js';

async function open() {
  const database = await openSqlite(join(scratch(), 'pinrun.db'));
  onTestFinished(() => database.close());
  return { database, commits: new GroupCommit(database, { stalled() {}, synced() {} }) };
}

test('the migrations make exactly the schema of the entities', async () => {
  expect((await (await open()).database.source.driver.createSchemaBuilder().log()).upQueries).toEqual([]);
});

test('every commit is synced', async () => {
  const settings = await (
    await open()
  ).commits.submit(
    (sql) => Promise.all(['journal_mode', 'synchronous'].map((name) => sql.query(`PRAGMA ${name}`))),
    true,
  );
  expect(settings.flat()).toEqual([{ journal_mode: 'wal' }, { synchronous: 2 }]);
});

test('a write that fails is undone whole, and takes no other of its group with it', async () => {
  const { database, commits } = await open();
  const insert = (...ids) =>
    commits.submit(async (sql) => {
      for (const id of ids) await sql.query("INSERT INTO blobs VALUES (?, x'00')", [id]);
    }, true);
  const results = await Promise.allSettled([insert('a'), insert('b', 'a'), insert('c')]);
  expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  expect(await database.query('SELECT id FROM blobs ORDER BY id')).toEqual([{ id: 'a' }, { id: 'c' }]);
});

test('text with a NUL in it is stored as text, and is read and compared whole', async () => {
  const { database, commits } = await open();
  await commits.submit(
    (sql) => sql.query('INSERT INTO backtests VALUES (?, 2, ?), (?, 1, ?)', ['a\0b', 'é\0', 'a', '\0']),
    true,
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

test('bytes come back as a Buffer, also if there are none', async () => {
  const { database, commits } = await open();
  const contents = [Buffer.alloc(0), Buffer.from([0, 255])];
  await commits.submit((sql) => sql.query("INSERT INTO blobs VALUES ('a', ?), ('b', ?)", contents), true);
  expect(await database.query('SELECT content FROM blobs ORDER BY id')).toStrictEqual(
    contents.map((content) => ({ content })),
  );
});
