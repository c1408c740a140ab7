import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { RunFeed } from '#orchestrator';
import { isTransientError } from '#store';
import { HEARTBEAT_MS, heartbeatFrame } from './heartbeat.js';

const HEADERS = {
  'content-type': 'text/event-stream; charset=utf-8',
  'cache-control': 'no-cache, no-transform',
  'x-accel-buffering': 'no',
};

/**
 * Sends a run's events as server-sent events, until the run ends, the client disconnects or stops reading, or one of
 * the `stopSignals` aborts.
 */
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

  // A client whose buffer stays full from one heartbeat to the next has stopped reading, and is disconnected.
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
        const hasRoom = response.write(`id: ${frame.event_id}\ndata: ${JSON.stringify(frame)}\n\n`);
        if (!hasRoom) await once(response, 'drain', { signal: stopped.signal });
      }
    }
  } catch (error) {
    // After a transient error the stream just ends, and the client reconnects for the remaining events.
    if (!stopped.signal.aborted && !isTransientError(error)) throw error;
  } finally {
    clearInterval(heartbeat);
    for (const signal of stopSignals) signal.removeEventListener('abort', stop);
    response.end();
  }
}
