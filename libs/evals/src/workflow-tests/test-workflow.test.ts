import { expect, onTestFinished, test, vi } from 'vitest';
import { openExecutionEnvironment, readSettings } from '#host';
import { compile, createOverlayReader } from '#language';
import { testWorkflow } from './test-workflow.js';

test('a case that is still running after a minute is cancelled, and fails', async () => {
  const files = createOverlayReader(
    Object.entries({
      'workflows/a.yaml': 'blocks: { s: { type: shell, run: sleep infinity } }',
      'workflows/a.test.yaml': 'cases: { endless: { expect: "true" } }',
    }).map(([path, text]) => ({ path, content: Buffer.from(text) })),
  );
  const settings = readSettings({ PINRUN_SANDBOX: 'off' });
  const environment = await openExecutionEnvironment(settings, { path: 'absent.yaml', mustExist: false }, []);
  const deadline = new AbortController();
  const timeout = vi.spyOn(AbortSignal, 'timeout').mockImplementation(() => {
    setImmediate(() => deadline.abort());
    return deadline.signal;
  });
  onTestFinished(() => {
    timeout.mockRestore();
    return environment.close();
  });

  expect(await testWorkflow(environment, (await compile('a', files)).plan, files)).toMatchObject({
    cases: [{ passed: false }],
    diagnostics: [{ message: 'case "endless": it did not end within 1m' }],
  });
  expect(timeout).toHaveBeenCalledWith(60_000);
});
