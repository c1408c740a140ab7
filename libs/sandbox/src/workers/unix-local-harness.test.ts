import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { scratch } from '../../../../test/fixtures.js';
import { openSandbox } from '../isolation/sandbox.js';
import { UnixLocalHarness } from './unix-local-harness.js';

/** A misbehaving worker: it runs each prompt as code, and sends the return value as its result. */
const ROGUE_WORKER = `
const config = JSON.parse(Buffer.from(process.env.PINRUN_IPC_CONFIG_B64, 'base64'));
const socket = require('net').connect(config.socket).on('close', () => process.exit());
const send = (message) => socket.write(JSON.stringify(message) + '\\n');
const waiting = [];
const received = [];
const identity = Math.random();
const ask = (grant, model = 'allowed') => new Promise((resolve) => {
  send({ type: 'model', grant, call: waiting.push(resolve) - 1, request: { model, messages: [{ role: 'user', content: 'hi' }] } });
});
send({ type: 'hello', token: config.token });
const heartbeat = setInterval(() => send({ type: 'heartbeat' }), config.heartbeat_ms);
require('readline').createInterface({ input: socket }).on('line', async (line) => {
  const { type, grant, request, call, ...rest } = JSON.parse(line);
  received.push(JSON.parse(line));
  if (type !== 'attempt') return waiting[call](rest);
  send({ type: 'result', grant, result: { output: (await eval('(async () => {' + request.prompt + '})()')) ?? null } });
});`;

const bubblewrap = await openSandbox({ sandbox: 'auto', sandboxPaths: [], environment: process.env }, []);

function startRogueWorker({ sandbox = bubblewrap, reuse = true, heartbeatMs = 2000 } = {}) {
  const bundle = join(scratch(), 'rogue.cjs');
  writeFileSync(bundle, ROGUE_WORKER);
  const harness = new UnixLocalHarness({ sandbox, bundle, heartbeatMs, reuse });
  onTestFinished(() => harness.close());
  const calls = [];
  const run = async (
    prompt,
    { affinity = 'main', signal = new AbortController().signal, onCall = () => {} } = {},
  ) => {
    const callModel = (request) => {
      calls.push(request);
      onCall();
      return Promise.resolve({ text: 'hello', truncated: false });
    };
    return (
      await harness.run({
        request: { job: { type: 'linear' }, model: 'allowed', prompt },
        affinity,
        signal,
        maxSteps: 10,
        callModel,
      })
    ).output;
  };
  return { run, calls };
}

describe('grants', () => {
  const REFUSED = { reason: 'the grant is unknown, used or expired' };

  test('a worker receives its request and the answer, and nothing else', async () => {
    expect(await startRogueWorker().run('await ask(grant); return received')).toEqual([
      {
        type: 'attempt',
        grant: expect.any(String),
        request: { job: { type: 'linear' }, model: 'allowed', prompt: expect.any(String) },
      },
      { type: 'answer', call: 0, answer: { text: 'hello', truncated: false } },
    ]);
  });

  test('a used grant, and one whose attempt was aborted, are refused', async () => {
    const { run, calls } = startRogueWorker();
    const used = await run('return grant');
    expect(await run(`return ask('${used}')`)).toEqual(REFUSED);
    const controller = new AbortController();
    await expect(
      run('globalThis.kept = grant; ask(grant); await new Promise(() => {})', {
        signal: controller.signal,
        onCall: () => controller.abort(),
      }),
    ).rejects.toThrow('aborted');
    expect(await run('return ask(kept)')).toEqual(REFUSED);
    expect(calls).toHaveLength(1);
  });

  test('a model outside the grant is refused, and so is a call after the final answer', async () => {
    const { run, calls } = startRogueWorker();
    await expect(run('await ask(grant, "dearer")')).rejects.toMatchObject({ code: 'grant_refused' });
    expect(calls).toEqual([]);
    await expect(run('await ask(grant); await ask(grant)')).rejects.toMatchObject({ code: 'grant_refused' });
    await expect(
      run(
        'send({ type: "tool", grant, call: waiting.push(() => {}) - 1, index: 0 }); await new Promise(() => {})',
      ),
    ).rejects.toThrow('only the tool calls that the model asked for');
    expect(calls).toHaveLength(1);
  });
});

describe('workers', () => {
  test.each([
    ['exits', 'process.exit(3)'],
    ['falls silent', 'clearInterval(heartbeat)'],
    ['sends nonsense', 'socket.write("nonsense\\n")'],
    ['sends too much', 'socket.write(Buffer.alloc(65 << 20, 32))'],
  ])('a worker that %s is lost, and the next attempt gets another', async (how, code) => {
    const { run } = startRogueWorker({ heartbeatMs: how === 'falls silent' ? 300 : 60_000 });
    await expect(run(`${code}; await new Promise(() => {})`)).rejects.toMatchObject({ code: 'worker_lost' });
    expect(await run('return 1')).toBe(1);
  });

  test('a worker is reused only for the same affinity, and never if reuse is off', async () => {
    const { run } = startRogueWorker();
    const first = await run('return identity');
    expect(await run('return identity', { affinity: 'draft' })).not.toBe(first);
    expect(await run('return identity')).toBe(first);
    const single = startRogueWorker({ reuse: false });
    expect(await single.run('return identity')).not.toBe(await single.run('return identity'));
  });
});

describe('isolation', () => {
  async function probeAccess(sandbox) {
    const listener = createServer((socket) => socket.destroy());
    await once(listener.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void listener.close());
    const file = join(scratch(), 'pinrun.db');
    writeFileSync(file, 'runs');
    return startRogueWorker({ sandbox }).run(`
      const can = (act) => { try { act(); return true; } catch { return false; } };
      const listener = await new Promise((resolve) => require('net').connect(${listener.address().port}, '127.0.0.1', () => resolve(true)).on('error', () => resolve(false)));
      return { listener, data: can(() => require('fs').readFileSync('${file}')), host: can(() => process.kill(${process.pid}, 0)) };`);
  }

  test.runIf(bubblewrap.isolation === 'sandbox')(
    'bubblewrap alone keeps a worker from the network, the data and the host',
    async () => {
      const withoutNodeFlags = (bundle, socket) => {
        const launch = bubblewrap.prepareWorker(bundle, socket);
        return { ...launch, args: launch.args.filter((argument) => !/permission|--allow-/.test(argument)) };
      };
      expect(await probeAccess({ prepareWorker: withoutNodeFlags })).toEqual({
        listener: false,
        data: false,
        host: false,
      });
    },
  );

  test('without bubblewrap, files are still denied, and the warning names the remaining risks', async () => {
    const sandbox = await openSandbox(
      { sandbox: 'auto', sandboxPaths: [], environment: { PATH: scratch() } },
      [],
    );
    expect(await probeAccess(sandbox)).toEqual({ listener: true, data: false, host: true });
    expect(sandbox.warning).toMatch(/bubblewrap is not installed.*can reach the network and signal/s);
    await expect(
      openSandbox({ sandbox: 'required', sandboxPaths: [], environment: { PATH: scratch() } }, []),
    ).rejects.toThrow('PINRUN_SANDBOX is required');
  });
});
