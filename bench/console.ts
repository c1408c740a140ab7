import { join } from 'node:path';
import type { Browser, Locator, Page } from 'playwright-core';
import { SqliteConnection } from '#store';
import { BROWSER, NO_BROWSER, launchBrowser } from '../test/support/browser.js';
import type { Stage } from '../test/support/stage.js';
import { type Figure, atMost, onStage, quantile, timed } from './measure.js';

const NODES = 500;
const LOG_LINES = 100_000;
const RUNS = 100_000;
/** Two frames of a 60 Hz screen. */
const SMOOTH_MS = 34;
const OPEN_MS = 3000;

/** Notes the time between frames until `framesDrawn()` is called. It is text because it runs in the page. */
const RECORD_FRAMES = `{
  const times = [];
  let request = requestAnimationFrame(function note(time) {
    times.push(time);
    request = requestAnimationFrame(note);
  });
  window.framesDrawn = () => (cancelAnimationFrame(request), times.slice(1).map((time, index) => time - times[index]));
}`;

async function frames(name: string, page: Page, work: () => Promise<unknown>): Promise<Figure> {
  await page.evaluate(RECORD_FRAMES);
  await work();
  const gaps = await page.evaluate<number[]>('framesDrawn()');
  const detail = `median ${quantile(gaps, 0.5).toFixed(0)}, worst ${quantile(gaps, 1).toFixed(0)}, of ${gaps.length} frames`;
  return atMost(`Console, ${name}: time between frames, p95`, quantile(gaps, 0.95), SMOOTH_MS, ' ms', detail);
}

async function opening(name: string, page: Page, url: string, shown: Locator): Promise<Figure> {
  const ms = await timed(() => page.goto(url).then(() => shown.waitFor()));
  return atMost(`Console, ${name}: from the address to the screen`, ms, OPEN_MS, ' ms');
}

async function wheel(page: Page, over: Locator, step: number): Promise<void> {
  await over.hover();
  for (let turn = 0; turn < 120; turn++) await page.mouse.wheel(0, step);
}

async function drag(page: Page): Promise<void> {
  await page.mouse.move(30, 600);
  await page.mouse.down();
  await page.mouse.move(700, 250, { steps: 60 });
  await page.mouse.move(30, 600, { steps: 60 });
  await page.mouse.up();
}

/** All that a browser with an empty cache fetches to show a view, but for the API's answers. */
async function weight(name: string, browser: Browser, url: string, shown: string): Promise<Figure> {
  const page = await browser.newPage();
  const files = new Set([url]);
  page.on('request', (request) => request.url().includes('/assets/') && files.add(request.url()));
  await page.goto(url, { waitUntil: 'networkidle' });
  await page.locator(shown).first().waitFor();
  await page.close();
  let bytes = 0;
  for (const file of files) {
    const { headers } = await fetch(file, { method: 'HEAD', headers: { 'accept-encoding': 'gzip' } });
    bytes += Number(headers.get('content-length'));
  }
  return atMost(`Console, ${name} as the first view: gzipped, with its font`, bytes / 1000, 300, ' kB');
}

/** Twenty rows of 25, each block needing two of the row above. A model answers each after a moment. */
function wideWorkflow(): string {
  const width = 25;
  const blocks = Array.from({ length: NODES }, (_, index) => {
    const above = index - width;
    const needs = above < 0 ? 'hold' : `[b${above}, b${above % width === 0 ? above + 1 : above - 1}]`;
    return `  b${index}: { type: linear, prompt: Step ${index}, needs: ${needs} }`;
  });
  return `blocks:\n  hold: { type: wait, signal: go }\n${blocks.join('\n')}`;
}

async function largeGraph(stage: Stage, page: Page): Promise<Figure[]> {
  const name = `a graph of ${NODES} nodes`;
  stage.model.on('Step', (call) => setTimeout(() => call.answer('Done'), 200));
  const run = await stage.run(wideWorkflow());
  const last = page.locator(`[data-id=b${NODES - 1}] .card`);
  return [
    await opening(name, page, `${stage.server.url}/runs/${run.id}`, last),
    await frames(`${name}, all in view, while it runs`, page, async () => {
      await stage.server.post(`/api/runs/${run.id}/signals/go`);
      await stage.server.event(run, 'run.completed');
    }),
    await frames(`${name}, all in view, panned`, page, () => drag(page)),
    await frames(`${name}, replayed`, page, async () => {
      await page.getByRole('slider').focus();
      for (let step = 0; step < 120; step++) await page.keyboard.press('ArrowLeft');
    }),
    await page
      .getByRole('button', { name: 'Latest node' })
      .click()
      .then(() => frames(`${name}, close up, panned`, page, () => drag(page))),
  ];
}

async function longLog(stage: Stage, page: Page): Promise<Figure[]> {
  const name = `${LOG_LINES.toLocaleString('en')} log lines`;
  // Each attempt keeps 256 KiB of log, so it takes many to gather that much in one node.
  const attempts = 20;
  const script = `seq -f 'line %g: fetched, checked and stored' ${LOG_LINES / attempts}; exit 1`;
  const run = await stage.run(
    `blocks:\n  loud: { type: shell, run: "${script}", retry: { attempts: ${attempts}, backoff: 1ms, max_backoff: 1ms } }`,
  );
  const log = page.getByRole('log');
  const end = log.locator(`[data-line="${LOG_LINES + attempts - 1}"]`);
  const opened = await opening(name, page, `${stage.server.url}/runs/${run.id}?node=loud`, end);
  await page.getByRole('button', { name: 'earlier lines' }).click();
  return [opened, await frames(`${name}, all shown, scrolled`, page, () => wheel(page, log, -300))];
}

/** Copies the first run's rows, as making so many through the API would take minutes. */
function multiplyRuns(stage: Stage): void {
  const database = new SqliteConnection(join(stage.data, 'pinrun.db'));
  const columns = (table: string, but: string): string =>
    database
      .prepare(`SELECT name FROM pragma_table_info('${table}') WHERE name NOT IN (${but})`)
      .all<{ name: string }>()
      .map(({ name }) => name)
      .join();
  const [ofRuns, ofEvents] = [columns('runs', "'seq', 'id'"), columns('events', "'run_seq'")];
  database.exec(`
    WITH RECURSIVE copies(n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM copies WHERE n < ${RUNS})
    INSERT INTO runs (seq, id, ${ofRuns}) SELECT n, printf('%08x', n) || substr(id, 9), ${ofRuns} FROM copies, runs WHERE seq = 1;
    INSERT INTO events (run_seq, ${ofEvents}) SELECT seq, ${ofEvents}
      FROM (SELECT seq FROM runs WHERE seq > 1), events WHERE run_seq = 1`);
  database.close();
}

async function longList(stage: Stage, page: Page): Promise<Figure[]> {
  const name = `a list of ${RUNS.toLocaleString('en')} runs`;
  const first = await stage.run('blocks: { only: { type: value, value: 1 } }');
  await stage.server.stop();
  multiplyRuns(stage);
  await stage.server.start();

  const list = page.getByRole('region', { name: 'Runs' });
  const opened = await opening(name, page, `${stage.server.url}/runs`, list.getByRole('link').first());
  const loading = await frames(`${name}, scrolled while pages load`, page, () => wheel(page, list, 300));
  const oldest = list.locator(`[href$="${first.id}"]`);
  while (!(await oldest.isVisible())) await page.mouse.wheel(0, 1e6);
  return [
    opened,
    loading,
    await frames(`${name}, all loaded, scrolled`, page, () => wheel(page, list, -300)),
  ];
}

export async function consoleFigures(): Promise<Figure[]> {
  if (!BROWSER) return [{ name: 'Console', measured: NO_BROWSER, target: '', holds: false }];
  const browser = await launchBrowser();
  try {
    const figures = await onStage({}, async (stage) => {
      const run = await stage.run('blocks: { only: { type: value, value: 1 } }');
      const { url } = stage.server;
      return [
        await weight('the runs', browser, `${url}/runs`, 'a.run-row'),
        await weight('a run', browser, `${url}/runs/${run.id}`, '.card'),
        await weight('a workflow', browser, `${url}/workflows/${run.workflow_id}`, '.card'),
      ];
    });
    for (const part of [largeGraph, longLog, longList]) {
      const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
      figures.push(...(await onStage({}, (stage) => part(stage, page))));
      await page.close();
    }
    return figures;
  } finally {
    await browser.close();
  }
}
