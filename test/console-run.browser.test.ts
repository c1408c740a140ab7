import { json, text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import {
  button,
  card,
  link,
  runIdOf,
  runStatus,
  section,
  sharedBrowser,
  textOf,
} from './console-fixtures.js';
import { sharedStage } from './fixtures.js';

const stage = sharedStage();
const { server, model } = stage;
const open = sharedBrowser();

const answer = (page) => textOf(section(page, 'Answer').locator('pre'));
const logLines = (page) => page.getByRole('log').locator('[data-line]');

test('a run is started from its form, streams, and can be replayed', async () => {
  const id = stage.add(`
inputs:
  topic: { type: string }
  words: { type: integer, maximum: 100, default: 50 }
  tone: { enum: [dry, warm], default: dry }
  rhyme: { type: boolean, default: false }
  tags: { type: array, required: false }
blocks:
  poem: { type: linear, prompt: "Poem on {{ inputs.topic }}", assert: ["output contains 'sea'", "output == ''"] }
outputs: { poem: "{{ blocks.poem.output }}" }`);
  model.hold('Poem');
  const page = await open(stage, `/workflows/${id}`);
  await page.getByLabel('words').fill('500');
  await button(page, 'Run').click();
  await textOf(page.getByRole('alert')).toBe('topic is required\nwords must be <= 100');

  await page.getByLabel('topic').fill('tides');
  await page.getByLabel('words').fill('20');
  await page.getByLabel('tone').selectOption('warm');
  await page.getByLabel('rhyme').check();
  await page.getByLabel('tags').fill('["a"]');
  await button(page, 'Run').click();
  await button(page, 'Latest node').click();
  const call = await model.call('Poem');
  call.stream('The sea ');
  await answer(page).toBe('The sea ');
  await runStatus(page).toBe('running');
  await card(page, 'poem')
    .getByRole('img', { name: /heartbeat/ })
    .waitFor();
  call.answer('comes in.');

  await runStatus(page).toBe('completed');
  await answer(page).toBe('The sea comes in.');
  await textOf(section(page, 'Prompt').locator('pre')).toBe('Poem on tides');
  await textOf(page.locator('.assertion', { has: page.getByLabel('failed') })).toBe("output == ''");
  const run = await server.get(`/api/runs/${runIdOf(page)}`);
  expect(run.inputs).toEqual({ topic: 'tides', words: 20, tone: 'warm', rhyme: true, tags: ['a'] });

  const [delta] = await server.events(run, 'node.stream.delta');
  await page.getByRole('slider').fill(String(delta.event_id));
  await answer(page).toBe('The sea ');
  await page.waitForURL(/at=/);
  await page.reload();
  await answer(page).toBe('The sea ');
  await button(page, 'Previous event').click();
  await answer(page).toBe('');
  await card(page, 'poem').getByLabel('running').waitFor();
});

test('a restart of the server under an open page loses and doubles no text', async () => {
  model.hold('Story');
  const run = await stage.begin(`
blocks:
  count: { type: shell, run: seq 3 }
  story: { type: linear, needs: count, prompt: Story }`);
  const page = await open(stage, `/runs/${run.id}?node=story`);
  (await model.call('Story')).stream('Once upon ');
  await answer(page).toBe('Once upon ');

  await server.stop('SIGKILL');
  await page.getByText('Disconnected.').waitFor();
  await answer(page).toBe('Once upon ');
  await server.start();
  const again = await model.call('Story', 2);
  again.stream('Once upon a time ');
  await answer(page).toBe('Once upon a time ');
  again.answer('it ended.');

  await runStatus(page).toBe('completed');
  await answer(page).toBe('Once upon a time it ended.');
  await page.getByText('Disconnected.').waitFor({ state: 'hidden' });
  await card(page, 'count').click();
  await textOf(logLines(page)).toBe('1\n2\n3');
  expect(await page.getByRole('slider').getAttribute('max')).toBe(String((await server.events(run)).length));
});

test('a loop opens by pass, and a child in place or by its link', async () => {
  stage.add(
    'name: Shout\ninputs: { word: {} }\nblocks: { loud: { type: linear, prompt: "{{ inputs.word }}" } }',
    'shout',
  );
  const run = await stage.run(`
blocks:
  words:
    type: loop
    each: [one, two]
    blocks:
      call: { type: workflow, workflow: shout, with: { word: "{{ loop.item }}" } }
  route: { type: router, needs: words, cases: { odd: 1 == 2 }, default: done }
  after: { type: value, needs: route.done, value: 1 }`);
  const page = await open(stage, `/runs/${run.id}`);
  await textOf(page.locator('.wire.taken text')).toBe('done');
  await textOf(page.locator('.passes')).toBe('2/2');
  await button(page, 'Earlier pass of words').click();
  await button(page, 'Expand call').click();
  await card(page, 'loud').click();
  await answer(page).toBe('ONE');

  await link(page, 'Timeline').click();
  await button(page, 'Cost').click();
  await textOf(page.locator('button.timeline-row').first()).toMatch(/^words\[\d\]\.call.*\$0\.0001$/);
  await link(page, 'Graph').click();
  await link(page, 'Go to the run of call').click();
  await textOf(page.locator('h1')).toBe('Shout');
  await page.getByRole('link', { name: /^Child of/ }).click();
  await button(page, 'Collapse words').click();
  await textOf(page.locator('.card strong')).toBe('words\nroute\nafter');
});

test('a failed run shows its attempts, tools, logs and files; it is resumed, exported and deleted', async () => {
  model.useTools('Look', ['find', { id: 7 }]);
  model.on('Flaky', (call, count) => (count > 2 ? call.answer('Fine') : call.refuse(500, `Fault ${count}`)));
  const run = await stage.run(`
artifacts: [kept.txt]
tools: { find: { type: value, description: Finds., parameters: { type: object }, value: "Order {{ args.id }}" } }
blocks:
  noisy: { type: shell, run: "echo kept > kept.txt; seq 1000" }
  look: { type: linear, prompt: Look, tools: [find] }
  flaky: { type: linear, needs: [noisy, look], prompt: Flaky, retry: { attempts: 2, backoff: 1ms } }`);
  const page = await open(stage, `/runs/${run.id}`);
  await button(page, 'Show flaky').click();
  await textOf(section(page, 'Attempts')).toMatch(/Attempt 1.*Attempt 2.*Fault 2/);
  await textOf(card(page, 'flaky')).toContain('attempt 2');

  await card(page, 'noisy').click();
  await textOf(logLines(page)).toBe(Array.from({ length: 200 }, (_, index) => 801 + index).join('\n'));
  expect(
    await page.getByRole('log').evaluate((box) => box.scrollHeight - box.scrollTop - box.clientHeight),
  ).toBe(0);
  await button(page, 'Show 800 earlier lines').click();
  await page.getByRole('log').press('Home');
  await textOf(logLines(page).first()).toBe('1');

  await link(page, 'YAML').click();
  await textOf(page.getByRole('textbox')).toContain('artifacts: [kept.txt]');
  const download = async (target) =>
    (await Promise.all([page.waitForEvent('download'), target.click()]))[0].createReadStream();
  await link(page, 'Artifacts').click();
  expect(await text(await download(page.getByRole('link', { name: 'kept.txt' })))).toBe('kept\n');
  expect(await json(await download(link(page, 'Export')))).toMatchObject({ run: { id: run.id } });

  await link(page, 'Graph').click();
  await card(page, 'look').click();
  await textOf(section(page, 'Tool calls')).toMatch(/find.*\{"id":7\}.*Order 7/);
  await button(page, 'Resume from here').click();
  await button(page.getByRole('dialog'), 'Resume').click();
  await runStatus(page).toBe('completed');
  const resumed = { id: runIdOf(page) };
  expect(await server.nodes(resumed)).toMatchObject({ noisy: { reused: true }, look: { reused: false } });

  await button(page, 'Delete').click();
  await button(page, 'Delete the run').click();
  await page.waitForURL('/runs');
  await page.goto(`/runs/${resumed.id}`);
  await page.getByText('There is no such run').waitFor();
});

test('a run is cancelled, and run again at the newest commit', async () => {
  const run = await stage.run('blocks: { hold: { type: wait, signal: go } }');
  stage.add('blocks: { quick: { type: value, value: 1 } }', run.workflow_id);
  const page = await open(stage, `/runs/${run.id}`);
  await button(page, 'Cancel').click();
  await button(page, 'Cancel the run').click();
  await runStatus(page).toBe('cancelled');
  await button(page, 'Rerun').click();
  await page.getByLabel('The newest on main').check();
  await button(page.getByRole('dialog'), 'Rerun').click();
  await runStatus(page).toBe('completed');
  expect((await server.get(`/api/runs/${runIdOf(page)}`)).commit_sha).toBe(stage.repo.head);
});

test('approvals are answered in the inbox and in the run, and are announced', async () => {
  const id = stage.add(`
name: Refund
blocks:
  ask:
    type: approval
    message: Pay it back?
    schema: { type: object, required: [amount], properties: { amount: { type: number, maximum: 50 } } }
outputs: { answer: "{{ blocks.ask.output }}" }`);
  const page = await open(stage, '/approvals', {
    permissions: ['notifications'],
    beforeLoad: () => {
      globalThis.connected = new Promise((resolve) => {
        globalThis.WebSocket = class extends WebSocket {
          constructor(url) {
            super(url);
            this.addEventListener('open', () => resolve(true));
          }
        };
      });
      globalThis.shown = [];
      globalThis.Notification = new Proxy(Notification, {
        construct(Real, [title, options]) {
          globalThis.shown.push(title);
          return new Real(title, options);
        },
      });
    },
  });
  await page.getByText('Nothing waits for you').waitFor();
  await page.evaluate('connected');
  const first = await server.run(id);
  await textOf(page.locator('.count')).toBe('1');
  await page.getByLabel('amount').fill('80');
  await button(page, 'Approve').click();
  await textOf(page.getByRole('alert')).toBe('response.amount must be <= 50');
  await page.getByLabel('amount').fill('12.5');
  await page.keyboard.press('Enter');
  await page.getByText('Nothing waits for you').waitFor();
  expect((await server.wait(first)).outputs).toEqual({ answer: { amount: 12.5 } });

  const second = await server.run(id);
  await link(page, 'Refund').click();
  await runStatus(page).toBe('paused');
  await button(page, 'Reject…').click();
  await page.getByLabel('Reason').fill('Too late');
  await button(page, 'Reject').click();
  await runStatus(page).toBe('failed');
  expect((await server.nodes(second)).ask).toMatchObject({ exit_handle: 'rejected', output: 'Too late' });
  await expect
    .poll(() => page.evaluate('shown.toSorted()'))
    .toEqual(['Refund completed', 'Refund failed', 'Refund needs an approval', 'Refund needs an approval']);
});

test('a wait for a busy provider is shown with its reason', async () => {
  model.on('Busy', (call) => call.refuse(429, 'Slow down', { 'retry-after': '200' }));
  const run = await stage.begin('blocks:\n  ask: { type: linear, model: openai/busy, prompt: Busy }');
  const page = await open(stage, `/runs/${run.id}`);
  const reason = 'Trying again in 3m20s, as openai/busy answered 429: Slow down';
  await textOf(section(page, 'Waiting').locator('pre')).toBe(reason);
  await button(page, 'Show ask').click();
  await textOf(section(page, 'Prompt').locator('pre')).toBe('Busy');
  await textOf(section(page, 'Waiting').locator('pre')).toBe(reason);
  await server.post(`/api/runs/${run.id}/cancel`);
  await section(page, 'Waiting').waitFor({ state: 'detached' });
});
