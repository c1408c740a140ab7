import { resolve } from 'node:path';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { describe, expect, test } from 'vitest';
import { sharedStage, site } from './fixtures.js';
import { notesServer } from './support/notes-server.js';
import { commandOf, descendants, isAlive } from './support/processes.js';

const web = await site();
web.routes.set('/mcp', async (response, { body }) => {
  if (!body) return response.writeHead(405).end();
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
  await notesServer().connect(transport);
  await transport.handleRequest(response.req, response, JSON.parse(body));
});
const stage = sharedStage({
  env: { PINRUN_HTTP_URL_ALLOWLIST: web.host, NOTES_KEY: 'notes-key-8c41' },
  config: JSON.stringify({
    mcp: {
      notes: {
        command: process.execPath,
        args: [resolve('dist/test/support/notes-server.js'), 'stdio'],
        env: ['NOTES_KEY'],
      },
      remote: { url: `${web.url}/mcp`, api_key_env: 'NOTES_KEY', simulations: true },
      broken: { command: 'no-such-program' },
      mute: { command: 'sleep', args: [100] },
    },
  }),
});
const { server, model } = stage;

const TOOLS = `inputs: { who: { default: Ada } }
tools:
  add:
    description: Adds.
    parameters: { type: object, properties: { a: { type: integer }, b: { type: integer, default: 1 } }, required: [a] }
    type: code
    code: "export default ({ a, b }) => a + b"
  say:
    description: Says.
    parameters: { type: object, properties: { text: { type: string } } }
    type: shell
    env: { TEXT: "{{ inputs.who }}: {{ args.text }}" }
    run: 'echo "$TEXT"; test "$TEXT" != "Ada: no"'
  nap: { description: Naps., type: shell, run: sleep 60, timeout: 100ms }
  order: { description: Orders., type: http, method: POST, url: "${web.url}/order/{{ args.n }}", parameters: { type: object, properties: { n: {} } } }`;
const asking = (prompt, tools, keys = '') =>
  `${TOOLS}\nblocks:\n  a: { type: linear, prompt: ${prompt}, tools: [${tools}], ${keys} }\noutputs: { a: "{{ blocks.a.output | parse_json }}" }`;

test("a model calls the workflow's tools; bad arguments and failures go back to it as text", async () => {
  model.useTools(
    'own',
    ['add', { a: 2 }],
    ['say', { text: '$(id)' }],
    ['add', { a: 'x' }],
    ['add', '{"a":'],
    ['say', { text: 'no' }],
    ['nap', {}],
    ['order', { n: 1 }],
  );
  const run = await stage.run(asking('own', 'add, say, nap'));
  expect(run.outputs.a).toEqual([
    '3',
    'Ada: $(id)',
    'Error: args.a must be integer',
    'Error: the arguments must be a JSON object',
    'Error: the script ended with code 1\nAda: no',
    'Error: it did not finish within its timeout of 100ms',
    'Error: there is no tool "order"',
  ]);
  expect((await model.call('own')).body.tools.map((tool) => tool.function.name)).toEqual([
    'add',
    'say',
    'nap',
  ]);
  expect((await server.events(run, 'tool.called')).map(({ payload }) => payload.failed)).toEqual([
    false,
    false,
    true,
    true,
    true,
    true,
    true,
  ]);
});

test('reaching max_steps is an error', async () => {
  model.on('forever', (call) => call.callTools(['add', { a: 1 }]));
  const run = await stage.run(asking('forever', 'add', 'max_steps: 3'));
  expect(run).toMatchObject({ fail_reason: 'max_steps', total_tokens: 330 });
  expect(await server.events(run, 'tool.called')).toHaveLength(2);
});

describe('MCP', () => {
  test('a stdio server gives the tools of all its pages, and gets only its own variables', async () => {
    model.on('stdio', (call) =>
      call.results.length > 0
        ? call.answer(call.results)
        : call.callTools(
            ['notes__find', { q: 1 }],
            ['notes__find', { fail: true }],
            [call.body.tools[1].function.name, {}],
          ),
    );
    const [found, failed, env] = (await stage.run(asking('stdio', '"mcp:notes"'))).outputs.a;
    expect([found, failed]).toEqual(['{"q":1}', 'Error: {"fail":true}']);
    expect(JSON.parse(env)).toMatchObject({ NOTES_KEY: '[secret NOTES_KEY]' });
    expect(env).not.toContain('OPENAI');
  });

  test('a draft gets only a server that is open to simulations, and only the tool named', async () => {
    model.useTools('remote', ['remote__find', { q: 2 }]);
    expect((await stage.simulate(asking('remote', '"mcp:remote/find"'))).outputs.a).toEqual(['{"q":2}']);
    expect((await model.call('remote')).body.tools).toHaveLength(1);
    expect(web.requests.at(-1).headers.authorization).toBe('Bearer notes-key-8c41');
    expect((await stage.simulate(asking('never', '"mcp:notes"'))).fail_reason).toBe('mcp_denied');
  });

  test.each([
    ['mcp:nots', 'did you mean "notes"'],
    ['mcp:remote/fnd', 'has no tool "fnd"'],
    ['mcp:broken', 'no-such-program: not found'],
    ['mcp:mute', 'did not finish within its timeout'],
  ])('%s says what is wrong', async (tool, sentence) => {
    expect(
      (
        await stage.run(
          asking(
            'never',
            `"${tool}"`,
            `retry: { attempts: 1 }, timeout: ${tool === 'mcp:mute' ? '200ms' : '1m'}`,
          ),
        )
      ).error,
    ).toContain(sentence);
  });
});

test('a crash in mid-loop repeats no finished call, and leaves no MCP server behind', async () => {
  model.on('crash', (call) =>
    call.results.length > 0
      ? call.answer(call.results.slice(1))
      : call.callTools(['order', { n: 1 }], ['order', { n: 2 }]),
  );
  const orders = (n) => web.requests.filter(({ url }) => url === `/order/${n}`);
  const second = new Promise((arrived) =>
    web.routes.set('/order/2', (response) => (orders(2).length === 1 ? arrived() : response.end('second'))),
  );
  const run = await stage.begin(asking('crash', 'order, "mcp:notes"'));
  await second;
  const programs = descendants(server.pid).filter((pid) => commandOf(pid).includes('notes-server'));
  await server.restart('SIGKILL');
  expect([programs.length > 0, programs.filter(isAlive)]).toEqual([true, []]);
  expect((await server.wait(run)).outputs.a).toEqual(['second']);
  expect([model.callsOf('crash').length, orders(1).length, orders(2).length]).toEqual([2, 1, 2]);
  expect(orders(2)[1].headers['idempotency-key']).toBe(orders(2)[0].headers['idempotency-key']);
});
