import { expect, test } from 'vitest';
import {
  button,
  card,
  link,
  runStatus,
  section,
  seriousFaults,
  sharedBrowser,
  textOf,
} from './console-fixtures.js';
import { ownStage, sharedStage } from './fixtures.js';
import { Client } from './support/client.js';

const stage = sharedStage({ env: { PINRUN_MODEL: 'offline/echo' } });
const open = sharedBrowser();

const MARKUP = '<img src=x onerror=document.title=1><script>document.title=1</script><b>bold</b>';
const MARKED_UP = `
name: ${MARKUP}
inputs: { note: { type: string, default: "${MARKUP}" } }
blocks:
  say: { type: linear, prompt: "{{ inputs.note }}" }
  print: { type: shell, needs: say, run: "echo '${MARKUP}'" }
  ask: { type: approval, needs: print, message: "{{ inputs.note }}", schema: { type: string } }
  broken: { type: shell, run: exit 1, on_error: continue }
  passes: { type: loop, needs: ask.approved, each: [1], blocks: { inner: { type: value, value: 1 } } }`;

test("markup in a workflow's name, an answer, a log and an approval shows as text", async () => {
  const run = await stage.run(MARKED_UP);
  const page = await open(stage, '/runs');
  const expectText = async (locator) => {
    await textOf(locator).toContain(MARKUP);
    expect(await page.locator('main').locator('img, script, b').count()).toBe(0);
  };
  await expectText(page.locator('.run-name strong'));
  await page.locator(`[href="/runs/${run.id}"]`).click();
  await expectText(page.locator('h1'));
  await expectText(page.getByRole('form', { name: 'Approval ask' }));
  await card(page, 'say').click();
  await expectText(section(page, 'Answer'));
  await card(page, 'print').click();
  await expectText(page.getByRole('log'));
  await link(page, 'Workflows').click();
  await expectText(page.locator('.workflow-row'));

  await textOf(page.locator('.banners')).toMatch(/offline\/echo.*PINRUN_MODEL=/);
});

test('axe finds nothing serious in any view, light or dark, and none overflows a narrow screen', async () => {
  const run = await stage.run(MARKED_UP);
  const workflow = `/workflows/${run.workflow_id}`;
  const page = await open(stage, '/runs');
  const found = [];
  const check = async (ready) => {
    await page.locator(ready).first().waitFor();
    found.push(...(await seriousFaults(page)));
    await page.emulateMedia({ colorScheme: 'dark' });
    await page.setViewportSize({ width: 375, height: 800 });
    found.push(...(await seriousFaults(page)));
    if (
      await page.evaluate("[...document.querySelectorAll('html, main')].some((box) => box.scrollWidth > 375)")
    )
      found.push(`${page.url()} overflows`);
    await page.emulateMedia({ colorScheme: 'light' });
    await page.setViewportSize({ width: 1280, height: 800 });
  };
  const go = (path) => page.evaluate((url) => history.pushState(null, '', url), path);

  await check('a.run-row');
  for (const [path, ready] of [
    [`/runs/${run.id}?node=print`, '.logs'],
    [`/runs/${run.id}/timeline?node=broken`, '.bar'],
    [`/runs/${run.id}/yaml`, '.cm-line'],
    [`/runs/${run.id}/artifacts`, '.empty h2'],
    ['/approvals', 'article'],
    ['/workflows', '.workflow-row'],
    [workflow, '.card'],
    [`${workflow}/history`, 'table'],
    [`${workflow}/edit`, '.cm-line'],
  ]) {
    await go(path);
    await check(ready);
  }
  await page.getByRole('textbox').press('ControlOrMeta+End');
  await page.keyboard.insertText('\nnonsense: 1');
  await check('.cm-lintRange-error');
  await button(page, 'Save').click();
  await check('.diff');
  expect(found).toEqual([]);
});

test('with tokens in use, the console asks for one, keeps to its scopes, and signs out', async () => {
  const own = await ownStage();
  const run = await own.run('blocks: { ask: { type: approval, message: Go? } }');
  const admin = new Client(
    own.server.url,
    (await own.server.post('/api/tokens', { name: 'root', scopes: ['admin'] })).token,
  );
  const make = async (name, scopes) => (await admin.post('/api/tokens', { name, scopes })).token;
  const page = await open(own, `/runs/${run.id}`);
  const signIn = async (token) => {
    await page.getByLabel('Token').fill(token);
    await page.keyboard.press('Enter');
  };

  await signIn('wrong');
  await textOf(page.getByRole('alert')).toContain('unknown or revoked');
  expect(await seriousFaults(page)).toEqual([]);
  await signIn(await make('robot', ['run']));
  await page.getByText('lacks the scope "read"').waitFor();
  await signIn(await make('ada', ['read', 'approve']));
  await textOf(page.locator('.signed-in')).toBe('ada');
  expect(await button(page, 'Cancel').isDisabled()).toBe(true);
  await button(page, 'Approve').click();
  await runStatus(page).toBe('completed');
  await card(page, 'ask').click();
  await page.getByText('Approved by ada.').waitFor();

  await button(page, 'Sign out').click();
  await signIn(await make('grace', ['read']));
  await textOf(page.locator('.signed-in')).toBe('grace');
  await admin.request('DELETE', '/api/tokens/grace');
  await page.getByLabel('Token').waitFor();
});
