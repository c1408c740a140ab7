import { expect, test } from 'vitest';
import { UnloadableError } from '../runs/unloadable-error.js';
import { redactError } from './redaction.js';

test("the reason why a run cannot be loaded is shown only to those who may see its workflow's files", async () => {
  const refuse = () => Promise.reject(new Error('line 3: a secret plan'));
  const error = await UnloadableError.from('run', refuse).catch((thrown) => thrown);
  const messageFor = (scope) => redactError({ scopes: [scope] }, error).message;
  expect([messageFor('read'), messageFor('approve')]).toEqual([
    expect.stringContaining('a secret plan'),
    expect.not.stringContaining('a secret plan'),
  ]);
});
