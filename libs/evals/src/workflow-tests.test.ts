import { expect, onTestFinished, test, vi } from 'vitest';
import { openExecutionEnvironment, readSettings } from '#host';
import { compile, overlay } from '#language';
import { testWorkflow } from './workflow-tests.js';

test('a case that is still at work after a minute is ended, and fails', async () => {
  const files = overlay(
    Object.entries({
      'workflows/a.yaml': 'blocks: { s: { type: shell, run: sleep infinity } }',
      'workflows/a.test.yaml': 'cases: { endless: { expect: "true" } }',
    }).map(([path, text]) => ({ path, content: Buffer.from(text) })),
  );
  const settings = readSettings({ PINRUN_SANDBOX: 'off' });
  const execution = await openExecutionEnvironment(settings, { path: 'absent.yaml', mustExist: false }, []);
  const minute = new AbortController();
  const timeout = vi.spyOn(AbortSignal, 'timeout').mockImplementation(() => {
    setImmediate(() => minute.abort());
    return minute.signal;
  });
  onTestFinished(() => (timeout.mockRestore(), execution.close()));

  expect(await testWorkflow(execution, (await compile('a', files)).plan, files)).toMatchObject({
    cases: [{ passed: false }],
    diagnostics: [{ message: 'case "endless": it did not end within 1m' }],
  });
  expect(timeout).toHaveBeenCalledWith(60_000);
});
