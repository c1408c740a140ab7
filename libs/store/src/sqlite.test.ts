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
