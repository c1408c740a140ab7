import { request } from 'node:http';
import { describe, expect, test } from 'vitest';
import { ownStage, sharedStage } from './fixtures.js';

const GREET = `
enabled: true
inputs:
  name: { type: string }
  times: { type: integer, default: 1 }
  extra: { required: false }
blocks:
  greet: { type: value, value: "Hello {{ inputs.name }}" }
outputs:
  text: "{{ blocks.greet.output }}"
  extra: "{{ inputs.extra }}"
`;
const SLOW = 'enabled: true\nblocks:\n  ask: { type: linear, prompt: slow }';

const { server, repo, model } = sharedStage({
  files: {
    'workflows/greet.yaml': GREET,
    'workflows/slow.yaml': SLOW,
    'workflows/off.yml': GREET.replace('enabled: true', ''),
    'workflows/broken.yaml': 'enabled: true\nblocks:\n  a: { type: valeu }',
  },
});
const post = (id, body, headers?) => server.request('POST', `/api/workflows/${id}/runs`, body, headers);
const ada = { inputs: { name: 'Ada' } };

describe('starting a run', () => {
  test('answers with the stored run', async () => {
    const { status, body } = await post('greet', ada, { 'x-request-id': 'req-1' });
    expect(status).toBe(200);
    expect(body).toMatchObject({
      source: 'api',
      branch: 'main',
      commit_sha: repo.head,
      correlation_id: 'req-1',
      inputs: { name: 'Ada', times: 1 },
      root_run_id: null,
      depth: 0,
    });
    expect((await server.wait(body)).outputs).toEqual({ text: 'Hello Ada', extra: null });
  });

  test('keeps text and odd keys exactly as they were sent', async () => {
    const extra = JSON.parse('{"constructor": 1, "__proto__": {"a": "{{ run.id }}"}, "nul": "\\u0000😀"}');
    const run = await server.run('greet', { name: '{{ run.id }} {% raw %}', extra });
    const { outputs } = await server.get(`/api/runs/${run.id}`);
    expect(outputs.text).toBe('Hello {{ run.id }} {% raw %}');
    expect(JSON.stringify(outputs.extra)).toBe(JSON.stringify(extra));
  });

  test('?wait gives the run as it stands when the time is up', async () => {
    model.hold('slow');
    const run = await server.post('/api/workflows/slow/runs?wait=0.05', { inputs: {} });
    expect(run.finished_at).toBeNull();
    (await model.call('slow')).answer('done');
    expect((await server.wait(run)).status).toBe('completed');
  });

  test('requests with one Idempotency-Key make one run', async () => {
    const key = { 'idempotency-key': 'k1' };
    const answers = await Promise.all(Array.from({ length: 10 }, () => post('greet', ada, key)));
    expect(new Set(answers.map(({ body }) => body.id)).size).toBe(1);
    expect((await post('greet', { inputs: { name: 'Bo' } }, key)).body).toMatchObject({
      status_code: 409,
      error_code: 'IDEMPOTENCY_CONFLICT',
    });
  });

  test('a workflow that is not enabled can be run by hand, but only on main or a sim branch', async () => {
    expect(await server.run('off', ada.inputs)).toMatchObject({ status: 'completed', source: 'manual' });
    repo.git('branch', 'feature');
    expect(
      (await server.request('POST', '/api/runs', { workflow_id: 'greet', ...ada, branch: 'feature' })).status,
    ).toBe(422);
    expect(
      (await server.request('POST', '/api/runs', { workflow_id: 'greet', ...ada, branch: 'sim/../main' }))
        .status,
    ).toBe(404);
  });
});

describe('errors', () => {
  test.each([
    ['gret', ada, 404, 'WORKFLOW_NOT_FOUND', 'is not on main; did you mean "greet"?'],
    ['..%2FREADME', ada, 404, 'WORKFLOW_NOT_FOUND', 'is not on main'],
    ['off', ada, 404, 'WORKFLOW_NOT_FOUND', 'is not enabled'],
    ['greet', { inputs: { name: 'x'.repeat(1 << 20) } }, 413, 'REQUEST_BODY_TOO_LARGE', '1 MiB'],
    ['greet', undefined, 422, 'WORKFLOW_INPUT_VALIDATION_ERROR', 'body is required'],
    ['greet', {}, 422, 'WORKFLOW_INPUT_VALIDATION_ERROR', 'inputs is required'],
    ['greet', { inputs: [] }, 422, 'WORKFLOW_INPUT_VALIDATION_ERROR', 'inputs must be an object'],
    ['greet', { ...ada, branch: 'main' }, 422, 'WORKFLOW_INPUT_VALIDATION_ERROR', '"branch" is not a field'],
    ['greet', '{"inputs": ', 422, 'WORKFLOW_INPUT_VALIDATION_ERROR', 'not valid JSON'],
    [
      'greet',
      `{"inputs": {"extra": ${'['.repeat(9999)}${']'.repeat(9999)}}}`,
      422,
      'WORKFLOW_INPUT_VALIDATION_ERROR',
      'nested',
    ],
    [
      'broken',
      { inputs: {} },
      422,
      'WORKFLOW_INVALID',
      'workflows/broken.yaml:3:14: unknown block type "valeu"',
    ],
  ])('%# %s is refused with its cause', async (id, body, status, code, sentence) => {
    const answer = await post(id, body);
    expect(answer.status).toBe(status);
    expect(answer.body).toEqual({
      status_code: status,
      error_code: code,
      error: expect.stringContaining(sentence),
      details: expect.any(Object),
    });
  });

  test('all faults of the inputs come together, and nothing is coerced', async () => {
    const { body } = await post('greet', { inputs: { times: '2', nmae: 'Ada' } });
    expect(body.details.fields.map(({ field, code }) => `${field} ${code}`)).toEqual([
      'name required',
      'times type',
      'nmae unknown',
    ]);
  });

  test('too many pending runs get 429, and a server that is stopping gives 503', async () => {
    const own = await ownStage({
      files: { 'workflows/slow.yaml': SLOW },
      env: { PINRUN_MAX_CONCURRENT_RUNS: '1', PINRUN_MAX_PENDING_RUNS: '2' },
    });
    const start = () => own.server.request('POST', '/api/workflows/slow/runs', { inputs: {} });
    own.model.hold('slow');
    await start();
    const call = await own.model.call('slow');
    const answers = await Promise.all([start(), start(), start()]);
    const refused = answers.filter(({ status }) => status !== 200);
    expect(
      refused.map(({ body, headers }) => [body.status_code, body.error_code, headers.get('retry-after')]),
    ).toEqual([[429, 'ADMISSION_SATURATED', '1']]);

    const stopped = own.server.stop('SIGTERM');
    await expect.poll(async () => (await start()).body.error_code).toBe('RUNTIME_UNAVAILABLE');
    call.answer('done');
    expect(await stopped).toBe(0);
  });

  test.each([
    [{ host: 'evil.example' }, 403],
    [{ host: '127.0.0.1.evil.example' }, 403],
    [{ origin: 'https://evil.example' }, 403],
    [{ origin: 'http://127.0.0.1:1' }, 403],
    [{ origin: 'null' }, 403],
    [{ host: 'evil.example', connection: 'upgrade', upgrade: 'websocket' }, 403],
    [{ host: 'localhost:9', origin: 'http://localhost:9' }, 200],
    [{ connection: 'upgrade', upgrade: 'h2c' }, 200],
  ])('a request with %j gets %i', async (headers, status) => {
    const response = await new Promise((resolve) =>
      request(`${server.url}/health`, { headers, agent: false }, resolve).end(),
    );
    expect(response.resume().statusCode).toBe(status);
  });
});

describe('reading', () => {
  test('runs are listed newest first, by page and by filter', async () => {
    const sha = repo.commit({ 'README.md': 'listed' });
    const ids = [];
    for (let count = 0; count < 3; count++) ids.unshift((await server.run('greet', ada.inputs)).id);
    const page = await server.get(
      `/api/runs?commit_sha=${sha}&status=completed&source=manual&workflow_id=greet&root=true&limit=2`,
    );
    const rest = await server.get(`/api/runs?commit_sha=${sha}&cursor=${page.next_cursor}`);
    expect([...page.items, ...rest.items].map((run) => run.id)).toEqual(ids);
    expect(rest.next_cursor).toBeNull();
    expect(await server.list('/api/runs?since=2999-01-01')).toEqual([]);
    expect(await server.list('/api/runs?until=2000-01-01T00:00:00Z')).toEqual([]);
  });

  test.each(['?limit=501', '?status=done', '?cursor=x', '?sort=id', '/x?wait=301'])(
    '/api/runs%s is refused',
    async (query) => {
      expect((await server.request('GET', `/api/runs${query}`)).body.error_code).toBe('REQUEST_INVALID');
    },
  );

  test.each(['/api/runs/none', '/api/runs/none/nodes', '/api/runs/none/events', '/api/nothing'])(
    '%s is not found',
    async (path) => {
      expect((await server.request('GET', path)).body).toMatchObject({ status_code: 404 });
    },
  );

  test('workflows are listed with their diagnostics', async () => {
    const workflows = await server.list('/api/workflows');
    expect(workflows.map(({ id, enabled, diagnostics }) => [id, enabled, diagnostics.length])).toEqual([
      ['broken', true, 1],
      ['greet', true, 0],
      ['off', false, 0],
      ['slow', true, 0],
    ]);
    expect(await server.get(`/api/workflows/greet?ref=${repo.head}`)).toMatchObject({
      yaml_content: GREET,
      graph: { blocks: [{ id: 'greet' }] },
    });
  });

  test('a draft is validated without being committed', async () => {
    const draft = { workflow_id: 'new', yaml_content: 'blocks:\n  a: { type: linear, prompt_file: p.md }' };
    expect((await server.post('/api/workflows/validate', draft)).diagnostics).toMatchObject([
      { line: 2, code: 'unreadable_file' },
    ]);
    expect(await server.post('/api/workflows/validate', { ...draft, files: { 'p.md': 'Hi' } })).toMatchObject(
      { diagnostics: [], graph: { edges: [] } },
    );
  });

  test('OpenAPI describes the bodies and the answers', async () => {
    const { requestBody, responses, parameters } = (await server.get('/api/openapi.json')).paths[
      '/api/workflows/{id}/runs'
    ].post;
    expect(requestBody.content['application/json'].schema).toMatchObject({
      required: ['inputs'],
      additionalProperties: false,
    });
    expect(responses[200].content['application/json'].schema.properties).toHaveProperty('commit_sha');
    expect(parameters.map(({ name }) => name)).toEqual(
      expect.arrayContaining(['id', 'wait', 'Idempotency-Key']),
    );
    expect(await server.get('/api/docs')).toContain('swagger-ui');
  });
});
