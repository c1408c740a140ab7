import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { RunFeed } from '#orchestrator';
import { isPassingFault } from '#store';
import { HEARTBEAT_MS, heartbeatFrame } from './heartbeat.js';

const HEADERS = {
  'content-type': 'text/event-stream; charset=utf-8',
  'cache-control': 'no-cache, no-transform',
  'x-accel-buffering': 'no',
};

/** Sends a run's events as server-sent events until the run ends, the reader leaves or falls behind, or one of `endings` aborts. */
export async function streamEvents(
  response: ServerResponse,
  feed: RunFeed,
  runId: string,
  afterEventId: number,
  endings: AbortSignal[],
): Promise<void> {
  const over = new AbortController();
  const end = (): void => over.abort();
  for (const ending of endings) ending.addEventListener('abort', end);
  response.on('close', end).writeHead(200, HEADERS).write('retry: 1000\n\n');
  if (endings.some((ending) => ending.aborted) || response.destroyed) end();

  let wasStuck = false;
  response.on('drain', () => (wasStuck = false));
  const heartbeat = setInterval(() => {
    if (!response.writableNeedDrain) response.write(`data: ${heartbeatFrame(runId)}\n\n`);
    else if (wasStuck) response.destroy();
    else wasStuck = true;
  }, HEARTBEAT_MS);

  try {
    for await (const frames of feed.follow(runId, afterEventId, over.signal)) {
      for (const frame of frames) {
        if (!response.write(`id: ${frame.event_id}\ndata: ${JSON.stringify(frame)}\n\n`))
          await once(response, 'drain', { signal: over.signal });
      }
    }
  } catch (error) {
    // The reader comes back for the rest.
    if (!over.signal.aborted && !isPassingFault(error)) throw error;
  } finally {
    clearInterval(heartbeat);
    for (const ending of endings) ending.removeEventListener('abort', end);
    response.end();
  }
}
