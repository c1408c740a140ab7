import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { scratch } from '../../../test/fixtures.js';
import { GroupCommit } from './group-commit.js';
import { openWriter } from './sqlite.js';

async function open() {
  const source = await openWriter(join(scratch(), 'pinrun.db'));
  onTestFinished(() => source.destroy());
  return source;
}

test('the migrations make exactly the schema of the entities', async () => {
  expect((await (await open()).driver.createSchemaBuilder().log()).upQueries).toEqual([]);
});

test('every commit is synced', async () => {
  const source = await open();
  expect([await source.query('PRAGMA journal_mode'), await source.query('PRAGMA synchronous')]).toEqual([
    [{ journal_mode: 'wal' }],
    [{ synchronous: 2 }],
  ]);
});

test('a write that fails is undone whole, and takes no other of its group with it', async () => {
  const source = await open();
  const commits = new GroupCommit(source.createQueryRunner(), () => {});
  const insert = (...ids) =>
    commits.submit(async (runner) => {
      for (const id of ids) await runner.query("INSERT INTO blobs VALUES (?, x'00')", [id]);
    }, true);
  const results = await Promise.allSettled([insert('a'), insert('b', 'a'), insert('c')]);
  expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  expect(await source.query('SELECT id FROM blobs ORDER BY id')).toEqual([{ id: 'a' }, { id: 'c' }]);
});
