import { strictEqual } from 'node:assert';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import type { Run } from '#contracts';
import { Postgres } from '../test/support/postgres.js';
import { megabytes } from '../test/support/processes.js';
import type { Server } from '../test/support/server.js';
import type { Stage } from '../test/support/stage.js';
import { type Figure, atMost, expectResult, onStage, timed } from './measure.js';

const PAGE_BYTES = 1_000_000;
const FEW_PAGES = 100;
const MANY_PAGES = 1000;

function pagesWorkflow(host: string, count: number): string {
  return `blocks:
  pages:
    type: loop
    each: "{{ (1..${count}) }}"
    parallel: 4
    blocks:
      page: { type: http, url: "http://${host}/${count}/{{ loop.item }}" }
    output: "{{ blocks.page.output | size }}"
  ok: { type: approval, needs: pages, message: Go on? }
outputs: { result: "{{ blocks.pages.output | sum }}" }`;
}

/** Asks for `/health` until `work` ends. Resolves to the longest answer time in ms, and the host's most memory in MB. */
async function watch(server: Server, work: Promise<unknown>): Promise<{ healthMs: number; mb: number }> {
  const worst = { healthMs: 0, mb: 0 };
  const ended = work.then(() => true);
  do {
    worst.healthMs = Math.max(worst.healthMs, await timed(() => server.get('/health')));
    worst.mb = Math.max(worst.mb, megabytes([server.pid]));
  } while (!(await Promise.race([ended, delay(50, false)])));
  return worst;
}

async function waitUntilIdle(server: Server, run: Run): Promise<Run> {
  const current = await server.wait(run);
  return current.status === 'paused' || current.finished_at ? current : waitUntilIdle(server, run);
}

async function downloadReport({ url }: Server, { id }: Run): Promise<number> {
  let bytes = 0;
  for await (const chunk of (await fetch(`${url}/api/runs/${id}/report`)).body ?? []) bytes += chunk.length;
  return bytes;
}

/** Fetches the pages and pauses. After a crash, it completes the run, resumes it and exports it. */
async function measure(stage: Stage, host: string, count: number): Promise<{ healthMs: number; mb: number }> {
  const { server } = stage;
  const run = await stage.begin(pagesWorkflow(host, count));
  const before = await watch(server, waitUntilIdle(server, run));
  await server.restart();
  const finish = async (): Promise<void> => {
    await server.post(`/api/runs/${run.id}/approvals/ok`, { approved: true });
    expectResult(await waitUntilIdle(server, run), count * PAGE_BYTES);
    expectResult(
      await waitUntilIdle(server, await server.post(`/api/runs/${run.id}/resume`)),
      count * PAGE_BYTES,
    );
    strictEqual(Math.floor((await downloadReport(server, run)) / PAGE_BYTES / count), 2);
  };
  const after = await watch(server, finish());
  return { healthMs: Math.max(before.healthMs, after.healthMs), mb: Math.max(before.mb, after.mb) };
}

/** Shows that memory does not follow what a run has stored, on a server whose heap is capped at 160 MB. */
export async function largeRun(): Promise<Figure[]> {
  const site = createServer(({ url = '' }, response) => response.end(url.padEnd(PAGE_BYTES, 'x')));
  await once(site.listen(0, '127.0.0.1'), 'listening');
  const host = `127.0.0.1:${Object(site.address()).port}`;
  const env = { NODE_OPTIONS: '--max-old-space-size=160', PINRUN_HTTP_URL_ALLOWLIST: host };
  const postgres = await Postgres.create();
  const compare = (store: string, database?: () => Promise<string>): Promise<Figure> =>
    onStage({ env, database }, async (stage) => {
      const few = await measure(stage, host, FEW_PAGES);
      const many = await measure(stage, host, MANY_PAGES);
      const detail = `${Math.round(many.mb)} vs. ${Math.round(few.mb)} MB; /health within ${Math.round(many.healthMs)} ms`;
      return atMost(
        `Most memory for 1,000 pages of 1 MB / 100, on ${store}`,
        many.mb / few.mb,
        1.5,
        'x',
        detail,
      );
    });
  try {
    return [await compare('SQLite'), await compare('PostgreSQL', () => postgres.newDatabase())];
  } finally {
    site.close().closeAllConnections();
    await postgres.remove();
  }
}
