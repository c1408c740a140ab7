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
  stopSignals: AbortSignal[],
): Promise<void> {
  const stopped = new AbortController();
  const stop = (): void => stopped.abort();
  for (const signal of stopSignals) signal.addEventListener('abort', stop);
  response.on('close', stop).writeHead(200, HEADERS).write('retry: 1000\n\n');
  if (stopSignals.some((signal) => signal.aborted) || response.destroyed) stop();

  let wasBlockedAtLastHeartbeat = false;
  response.on('drain', () => (wasBlockedAtLastHeartbeat = false));
  const heartbeat = setInterval(() => {
    if (!response.writableNeedDrain) response.write(`data: ${heartbeatFrame(runId)}\n\n`);
    else if (wasBlockedAtLastHeartbeat) response.destroy();
    else wasBlockedAtLastHeartbeat = true;
  }, HEARTBEAT_MS);

  try {
    for await (const frames of feed.follow(runId, afterEventId, stopped.signal)) {
      for (const frame of frames) {
        if (!response.write(`id: ${frame.event_id}\ndata: ${JSON.stringify(frame)}\n\n`))
          await once(response, 'drain', { signal: stopped.signal });
      }
    }
  } catch (error) {
    // The reader comes back for the rest.
    if (!stopped.signal.aborted && !isPassingFault(error)) throw error;
  } finally {
    clearInterval(heartbeat);
    for (const signal of stopSignals) signal.removeEventListener('abort', stop);
    response.end();
  }
}
