import type { EventFrame } from '#client';

/** The server sends a heartbeat every 10 s. A line that is silent for longer is dead, as after a sleep. */
const SILENCE_MS = 25_000;
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 3000;
const RUN_ENDED = 1000;

interface Listener {
  /** Asked again before each try. */
  url: () => string;
  frame: (frame: EventFrame) => void;
  connected?: (isConnected: boolean) => void;
  ended?: () => void;
}

/** Keeps an event socket open until its run has ended, or the result is called. */
export function listen(listener: Listener): () => void {
  let drop: () => void;
  let timer: number | undefined;
  let retryMs = FIRST_RETRY_MS;

  const after = (ms: number, work: () => void): void => {
    clearTimeout(timer);
    timer = window.setTimeout(work, ms);
  };
  const retry = (): void => {
    drop();
    after(retryMs, connect);
    retryMs = Math.min(retryMs * 1.5, LONGEST_RETRY_MS);
    listener.connected?.(false);
  };
  const onOpen = (): void => {
    retryMs = FIRST_RETRY_MS;
    listener.connected?.(true);
  };
  const onMessage = ({ data }: MessageEvent<string>): void => {
    after(SILENCE_MS, retry);
    const frame: EventFrame | { type: 'heartbeat' } = JSON.parse(data);
    if (frame.type !== 'heartbeat') listener.frame(frame);
  };
  const onClose = ({ code }: CloseEvent): void => {
    if (code !== RUN_ENDED) return retry();
    drop();
    listener.ended?.();
  };
  const connect = (): void => {
    const socket = new WebSocket(location.origin.replace('http', 'ws') + listener.url());
    const dropped = new AbortController();
    socket.addEventListener('open', onOpen, { signal: dropped.signal });
    socket.addEventListener('message', onMessage, { signal: dropped.signal });
    socket.addEventListener('close', onClose, { signal: dropped.signal });
    after(SILENCE_MS, retry);
    drop = () => {
      clearTimeout(timer);
      dropped.abort();
      socket.close();
    };
  };

  connect();
  return () => drop();
}
