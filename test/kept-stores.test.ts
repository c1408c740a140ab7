import { cpSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Client } from './support/client.js';
import { Stage } from './support/stage.js';

const STORES = 'test/stores';

/** Serves a copy of a kept store. Its `written.json` has what the release that wrote it answered. */
async function serveKept(name) {
  const written = JSON.parse(readFileSync(join(STORES, name, 'written.json'), 'utf8'));
  const stage = new Stage();
  onTestFinished(() => stage.stop());
  cpSync(join(STORES, name, 'data'), stage.data, { recursive: true });
  await stage.start();
  const client = new Client(stage.server.url, written.token);
  const answersNow = {};
  for (const path of Object.keys(written.answers)) answersNow[path] = await client.get(path);
  return { ...written, answersNow, stage, client };
}

test.each(readdirSync(STORES).filter((name) => /^\d+$/.test(name)))(
  'the data directory of format %s opens whole, and its runs go on',
  async (format) => {
    const { answers, answersNow, paused, cutOff, stage, client } = await serveKept(format);
    expect(answersNow).toMatchObject(answers);
    await client.post(`/api/runs/${paused}/approvals/ok`, { approved: true });
    expect((await client.wait({ id: paused })).outputs).toEqual({ note: 'written before' });
    expect((await client.wait({ id: cutOff })).outputs).toEqual({ both: 'FIRST SECOND' });
    expect(stage.model.calls.map(({ prompt }) => prompt)).toEqual(['second']);
  },
);

test('names and errors that were stored with a NUL in them are read whole', async () => {
  const { answers, answersNow } = await serveKept('1-nul');
  expect(answersNow).toMatchObject(answers);
  expect(answersNow['/api/runs'].items).toMatchObject([
    { workflow_name: 'before\0after', error: expect.stringContaining('left\0right') },
  ]);
});
