import { expect, onTestFinished, test, vi } from 'vitest';
import { ProgressDisplay } from './progress-display.js';

test('a call that is reported after its node has ended leaves no row behind', () => {
  vi.useFakeTimers();
  const { isTTY } = process.stderr;
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => {
    vi.useRealTimers().unstubAllEnvs();
    write.mockRestore();
    process.stderr.isTTY = isTTY;
  });
  process.stderr.isTTY = true;
  vi.stubEnv('TERM', 'xterm');
  const display = new ProgressDisplay();
  display.onEvent('', { type: 'node.started', payload: { node_id: 'slow' } }, 0);
  display.onEvent('', { type: 'node.started', payload: { node_id: 'other' } }, 0);
  display.onEvent('', { type: 'node.failed', payload: { node_id: 'slow', error: 'Timed out' } }, 1);
  display.onEvent('', { type: 'model.called', payload: { node_id: 'slow', cost_usd: null } }, 2);
  write.mockClear();
  vi.advanceTimersToNextTimer();
  expect(write.mock.calls.join().match(/slow|other/g)).toEqual(['other']);
});

test('a wait for a provider is printed once, with its reason', () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  const display = new ProgressDisplay();
  const payload = { node_id: 'ask', message: 'Trying again in 20s' };
  for (const type of ['node.started', 'model.waiting', 'node.suspended'])
    display.onEvent('', { type, payload }, 0);
  expect(write.mock.calls.slice(1)).toEqual([
    [expect.stringMatching(/^ask +waiting .* Trying again in 20s\n$/)],
  ]);
});

test('a fallback is printed with the error that led to it', () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  const display = new ProgressDisplay();
  const report = (type, fields) => display.onEvent('', { type, payload: { node_id: 'ask', ...fields } }, 0);
  report('node.started');
  report('model.called', { model: 'a/m', error: 'a/m sent nothing for 5m', cost_usd: null });
  report('model.started', { model: 'b/m' });
  expect(write.mock.lastCall[0]).toContain('Asking b/m, as a/m sent nothing for 5m');
});
