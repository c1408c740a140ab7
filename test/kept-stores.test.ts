import { cpSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Client } from './support/client.js';
import { Stage } from './support/stage.js';

const STORES = 'test/stores';

// `written.json` has what the release that wrote the store answered, just before it was killed.
test.each(readdirSync(STORES))(
  'the data directory of format %s opens whole, and its runs go on',
  async (format) => {
    const { token, answers, paused, cutOff } = JSON.parse(
      readFileSync(join(STORES, format, 'written.json'), 'utf8'),
    );
    const stage = new Stage();
    onTestFinished(() => stage.stop());
    cpSync(join(STORES, format, 'data'), stage.data, { recursive: true });
    await stage.start();
    const client = new Client(stage.server.url, token);

    for (const [path, answer] of Object.entries(answers))
      expect({ [path]: await client.get(path) }).toMatchObject({ [path]: answer });
    await client.post(`/api/runs/${paused}/approvals/ok`, { approved: true });
    expect((await client.wait({ id: paused })).outputs).toEqual({ note: 'written before' });
    expect((await client.wait({ id: cutOff })).outputs).toEqual({ both: 'FIRST SECOND' });
    expect(stage.model.calls.map(({ prompt }) => prompt)).toEqual(['second']);
  },
);
