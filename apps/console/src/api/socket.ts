import type { EventFrame } from '#client';

/** The server sends a heartbeat every 10 s. A socket that is silent this long is dead, as after a suspend. */
const SILENCE_TIMEOUT_MS = 25_000;
const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 3000;
const RUN_ENDED_CLOSE_CODE = 1000;

interface SocketOptions {
  /** Called before each attempt to connect. */
  url: () => string;
  onFrame: (frame: EventFrame) => void;
  onConnectionChange?: (isConnected: boolean) => void;
  onRunEnded?: () => void;
}

/** Keeps an event socket open, reconnecting as needed, until its run has ended or the returned function is called. */
export function openEventSocket(options: SocketOptions): () => void {
  let disconnect: () => void;
  let timer: number | undefined;
  let retryMs = FIRST_RETRY_MS;

  // One timer serves both the silence timeout and the delay before a retry.
  const setTimer = (ms: number, work: () => void): void => {
    clearTimeout(timer);
    timer = window.setTimeout(work, ms);
  };
  const retry = (): void => {
    disconnect();
    setTimer(retryMs, connect);
    retryMs = Math.min(retryMs * 1.5, MAX_RETRY_MS);
    options.onConnectionChange?.(false);
  };
  const onOpen = (): void => {
    retryMs = FIRST_RETRY_MS;
    options.onConnectionChange?.(true);
  };
  const onMessage = ({ data }: MessageEvent<string>): void => {
    setTimer(SILENCE_TIMEOUT_MS, retry);
    const frame: EventFrame | { type: 'heartbeat' } = JSON.parse(data);
    if (frame.type !== 'heartbeat') options.onFrame(frame);
  };
  const onClose = ({ code }: CloseEvent): void => {
    if (code !== RUN_ENDED_CLOSE_CODE) return retry();
    disconnect();
    options.onRunEnded?.();
  };
  const connect = (): void => {
    const socket = new WebSocket(location.origin.replace('http', 'ws') + options.url());
    const listeners = new AbortController();
    socket.addEventListener('open', onOpen, { signal: listeners.signal });
    socket.addEventListener('message', onMessage, { signal: listeners.signal });
    socket.addEventListener('close', onClose, { signal: listeners.signal });
    setTimer(SILENCE_TIMEOUT_MS, retry);
    disconnect = () => {
      clearTimeout(timer);
      listeners.abort();
      socket.close();
    };
  };

  connect();
  return () => disconnect();
}
