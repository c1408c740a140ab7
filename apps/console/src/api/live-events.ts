import { useEffect, useEffectEvent, useState } from 'react';
import type { EventFrame } from '#client';
import { throttle } from '../change-notifier.js';
import { refresh } from './cache.js';
import { openEventSocket } from './socket.js';

/** An event of any run, or `connected` when the socket has opened, which means that events may have been missed. */
export type LiveEvent = EventFrame | { type: 'connected' };

const subscribers = new Set<(event: LiveEvent) => void>();
const refreshApprovals = throttle(200, () => refresh('approvals'));

function broadcast(event: LiveEvent): void {
  // An approval also closes when its node times out or is cancelled.
  if (/^approval\.|^node\.(failed|cancelled|retried)$/.test(event.type)) refreshApprovals();
  for (const subscriber of subscribers) subscriber(event);
}

/** Holds the page's one socket for the events of all runs. Returns whether it is disconnected. */
export function useLiveSocket(): boolean {
  const [isDisconnected, setDisconnected] = useState(false);
  useEffect(() => {
    let wasDisconnected = false;
    return openEventSocket({
      url: () => '/api/events',
      onFrame: broadcast,
      onConnectionChange(isConnected) {
        setDisconnected(!isConnected);
        if (isConnected) {
          if (wasDisconnected) refresh();
          else refreshApprovals();
          broadcast({ type: 'connected' });
        } else if (!wasDisconnected) {
          // A browser does not say why a socket was refused, and the token may have been revoked.
          refresh('session');
        }
        wasDisconnected = !isConnected;
      },
    });
  }, []);
  return isDisconnected;
}

/** Calls `handler` with each live event while the component is mounted. */
export function useLiveEvents(handler: (event: LiveEvent) => void): void {
  const onEvent = useEffectEvent(handler);
  useEffect(() => {
    const subscriber = (event: LiveEvent): void => onEvent(event);
    subscribers.add(subscriber);
    return () => {
      subscribers.delete(subscriber);
    };
  }, []);
}
