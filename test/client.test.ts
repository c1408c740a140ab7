import { createHmac } from 'node:crypto';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import {
  ApiError,
  ConnectionError,
  UnexpectedResponseError,
  createClient,
  isApiError,
  listAll,
  paginate,
} from 'pinrun/client';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import {
  HEADER_OPTIONS,
  USER_PROGRAM,
  contractProgram,
  createUserProject,
  documentedProgram,
  typeErrors,
} from './client-type-checks.js';
import { sharedScratch, sharedStage } from './fixtures.js';

const GREET = `
enabled: true
inputs: { name: { type: string } }
triggers:
  hook: { webhook: { secret: HOOK_SECRET }, when: body.go, inputs: { name: Hook } }
blocks:
  greet: { type: value, value: "Hello {{ inputs.name }}" }
outputs: { text: "{{ blocks.greet.output }}" }`;
const ASK = `
enabled: true
blocks:
  each: { type: loop, each: [1], blocks: { ask: { type: approval } } }`;
const KEEP = String.raw`
enabled: true
artifacts: [out/*]
blocks:
  write: { type: shell, run: mkdir out; printf '\377\000' > 'out/a b?%.bin' }`;

const { server } = sharedStage({
  files: { 'workflows/greet.yaml': GREET, 'workflows/ask.yaml': ASK, 'workflows/keep.yaml': KEEP },
  env: { HOOK_SECRET: 'a secret of the webhook' },
});
const connect = (options?) => createClient({ url: server.url, ...options });
const ada = { inputs: { name: 'Ada' } };

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** Returns the request that `call` makes, without sending it. */
async function requestOf(call) {
  let request;
  const record = async (url, init) => {
    request = { url, ...init };
    return Response.json({});
  };
  await call(createClient({ url: '', fetch: record }));
  return request;
}

describe("against the server's OpenAPI document", () => {
  const project = sharedScratch();
  let operations;
  beforeAll(async () => {
    createUserProject(project);
    const { paths } = await server.get('/api/openapi.json');
    operations = Object.entries(paths)
      // Prometheus reads this route, which is not JSON.
      .filter(([path]) => path !== '/metrics')
      .flatMap(([path, methods]) =>
        Object.entries(methods).map(([method, operation]) => ({
          ...operation,
          name: operation.operationId.replace('receiveWebhook', 'sendWebhook'),
          method: method.toUpperCase(),
          path,
        })),
      );
  });

  test('the client has a method for each route, and no others but its helpers', () => {
    const helpers = ['artifactUrl', 'followEvents', 'reportUrl', 'waitForRun'];
    expect(new Set(Object.keys(connect()))).toEqual(
      new Set([...operations.map(({ name }) => name), ...helpers]),
    );
  });

  test('each method sends its arguments to its route', async () => {
    for (const { name, method, path, parameters, requestBody } of operations) {
      const namesIn = (place) => parameters.filter((each) => each.in === place).map((each) => each.name);
      const pathArguments = Array.from(path.matchAll(/\{(\w+)\}/g), ([, parameter]) => `${parameter}[0]?`);
      const body = requestBody || name === 'sendWebhook' ? ['{"a":1}'] : [];
      const options = Object.fromEntries([
        ...namesIn('query').map((parameter) => [parameter, '&']),
        ...namesIn('header').map((header) => [HEADER_OPTIONS[header], header]),
      ]);
      const request = await requestOf((pinrun) => pinrun[name](...pathArguments, ...body, options));
      const query = namesIn('query')
        .map((parameter) => `${parameter}=%26`)
        .join('&');
      expect.soft(request, name).toMatchObject({
        method,
        url: path.replaceAll(/\{(\w+)\}/g, '$1%5B0%5D%3F') + (query && `?${query}`),
        headers: Object.fromEntries(namesIn('header').map((header) => [header.toLowerCase(), header])),
        body: body[0],
      });
    }
  });

  test("its types are the document's, and compile in a Node project with the manual's examples", () => {
    const programs = {
      'contract.ts': contractProgram(operations),
      'user.ts': USER_PROGRAM,
      'manual.ts': documentedProgram(),
    };
    expect(typeErrors(project, programs, { module: 'nodenext', lib: ['es2022'], types: ['node'] })).toEqual(
      [],
    );
  });

  test("its types compile in a bundler's project, without Node's types", () => {
    const options = {
      module: 'esnext',
      moduleResolution: 'bundler',
      types: [],
      exactOptionalPropertyTypes: true,
    };
    expect(typeErrors(project, { 'user.ts': USER_PROGRAM }, options)).toEqual([]);
  });
});

test.each([
  ['package.json', 'package.json'],
  ['package', 'package.json'],
  ['dist/schemas/workflow.json', 'dist/schemas/workflow.json'],
  ['dist/schemas/workflow', 'dist/schemas/workflow.json'],
  ['workflows/hello.yaml', 'workflows/hello.yaml'],
])('pinrun/%s resolves beside the client', (specifier, file) => {
  expect(createRequire(import.meta.url).resolve(`pinrun/${specifier}`)).toBe(join(process.cwd(), file));
});

describe('starting a run', () => {
  test('waits for it, and a repeated key returns the same run', async () => {
    const options = { wait: 60, idempotencyKey: 'once', requestId: 'request-1' };
    const run = await connect().runWorkflow('greet', ada, options);
    expect(run).toMatchObject({ outputs: { text: 'Hello Ada' }, correlation_id: 'request-1' });
    expect(await connect({ url: `${server.url}/` }).runWorkflow('greet', ada, options)).toEqual(run);
  });

  test("the longest wait is cut to end before Node's fetch gives up", async () => {
    const urlFor = async (wait) => (await requestOf((pinrun) => pinrun.getRun('a', { wait }))).url;
    expect(await urlFor(300)).toBe('/api/runs/a?wait=290');
    expect(await urlFor(301)).toBe('/api/runs/a?wait=301');
  });

  test('a webhook is sent exactly as it was signed', async () => {
    const send = (body) => {
      const signature = createHmac('sha256', 'a secret of the webhook').update(body).digest('hex');
      return connect().sendWebhook('greet', 'hook', body, {
        wait: 60,
        headers: { 'X-Hub-Signature-256': `sha256=${signature}` },
      });
    };
    expect(await send('{ "go":  true }')).toMatchObject({ outputs: { text: 'Hello Hook' } });
    expect(await send('{ "go": false }')).toEqual({ ignored: true });
  });
});

test('an artifact is downloaded by its path, byte for byte', async () => {
  const pinrun = connect();
  const { id } = await pinrun.runWorkflow('keep', { inputs: {} }, { wait: 60 });
  const [{ path }] = await listAll((page) => pinrun.listArtifacts(id, page));
  expect([path, await pinrun.getArtifact(id, path)]).toEqual(['out/a b?%.bin', Uint8Array.of(255, 0)]);
  expect((await fetch(pinrun.artifactUrl(id, path))).status).toBe(200);
  await expect(pinrun.getArtifact(id, 'out/other')).rejects.toMatchObject({
    error_code: 'ARTIFACT_NOT_FOUND',
  });
});

test('all pages of a list are read, each only when it is needed', async () => {
  const pinrun = connect();
  const run = await pinrun.runWorkflow('greet', ada, { wait: 60 });
  let pages = 0;
  const getPage = (page) => {
    pages++;
    return pinrun.listEvents(run.id, { ...page, limit: 2 });
  };
  await paginate(getPage).next();
  expect(pages).toBe(1);
  expect(await listAll(getPage)).toEqual(await server.events(run));
  expect(pages).toBeGreaterThan(2);
});

describe('following events', () => {
  test('goes on after a lost connection, and yields each event once', async () => {
    const connections = [];
    const pinrun = connect({
      fetch(url, init) {
        connections.push(new AbortController());
        return fetch(url, { ...init, signal: connections.at(-1).signal });
      },
    });
    const run = await connect().runWorkflow('ask', { inputs: {} });
    const finished = connect().waitForRun(run.id);
    const events = [];
    for await (const event of pinrun.followEvents(run.id)) {
      events.push(event);
      if (event.type !== 'approval.requested') continue;
      connections[0].abort();
      expect(event.payload.node_id).toBe('each[0].ask');
      await connect().answerApproval(run.id, event.payload.node_id, { approved: true });
    }
    expect(events).toEqual(await server.events(run));
    expect(connections).toHaveLength(2);
    expect((await finished).status).toBe('completed');
  });

  test('starts after a given event, and ends at once after the last', async () => {
    const run = await connect().runWorkflow('greet', ada, { wait: 60 });
    const events = await server.events(run);
    for (const after of [2, events.length])
      expect(await collect(connect().followEvents(run.id, { after_event_id: after }))).toEqual(
        events.slice(after),
      );
    expect(await collect(connect().followEvents(run.id, { afterEventId: 2 }))).toEqual(events.slice(2));
  });

  test('closes its connection when the caller leaves the loop', async () => {
    const spy = vi.fn<typeof fetch>(fetch);
    const pinrun = connect({ fetch: spy });
    const events = pinrun.followEvents((await connect().runWorkflow('ask', { inputs: {} })).id);
    await events.next();
    const [[, { signal }]] = spy.mock.calls;
    expect(signal.aborted).toBe(false);
    await events.return();
    expect(signal.aborted).toBe(true);
  });
});

describe('errors', () => {
  test("the server's has its status, code, message and details", async () => {
    const error = await connect()
      .runWorkflow('greet', { inputs: {} })
      .catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ApiError);
    expect(error).toMatchObject({
      status: 422,
      error_code: 'WORKFLOW_INPUT_VALIDATION_ERROR',
      message: expect.stringContaining('name'),
      details: { fields: [{ code: 'required' }] },
    });
    expect([isApiError(error), isApiError(error, error.error_code), isApiError(error, 'FORBIDDEN')]).toEqual([
      true,
      true,
      false,
    ]);
    await expect(connect().waitForRun('none')).rejects.toMatchObject({ error_code: 'RUN_NOT_FOUND' });
  });

  test.each(['.', '..'])('%j as a parameter is refused before it can reach another route', async (name) => {
    await expect(connect().deleteRun(name)).rejects.toThrow(TypeError);
    await expect(connect().getArtifact('a', `out/${name}/b`)).rejects.toThrow(TypeError);
  });

  test('a page in place of JSON or events is an unexpected response', async () => {
    // The console's page is served for every path below this one.
    const pinrun = connect({ url: `${server.url}/runs` });
    await expect(pinrun.getHealth()).rejects.toThrow(UnexpectedResponseError);
    await expect(pinrun.waitForRun('a')).rejects.toThrow(UnexpectedResponseError);
  });

  test('an abort rejects with its reason, which `mapError` does not replace', async () => {
    const pinrun = connect({ mapError: (cause) => new Error('Mapped', { cause }) });
    const { id } = await pinrun.runWorkflow('ask', { inputs: {} });
    await expect(pinrun.getRun('none')).rejects.toThrow('Mapped');
    await expect(pinrun.getRun(id, { signal: AbortSignal.abort('Stop') })).rejects.toBe('Stop');
    await expect(pinrun.waitForRun(id, { signal: AbortSignal.timeout(50) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
  });
});

// These two come last: the first turns login on, and the second stops the server.

test('the token is sent with requests and with event streams', async () => {
  const { token } = await connect().createToken({ name: 'tester', scopes: ['read', 'run'] });
  await expect(connect().listRuns()).rejects.toMatchObject({ status: 401, error_code: 'UNAUTHENTICATED' });
  const pinrun = connect({ token });
  const { id } = await pinrun.runWorkflow('greet', ada);
  expect(await pinrun.waitForRun(id)).toMatchObject({ status: 'completed', started_by: 'tester' });
});

test('a server that is down is a connection error', async () => {
  await server.stop('SIGKILL');
  await expect(connect().getHealth()).rejects.toThrow(ConnectionError);
});
