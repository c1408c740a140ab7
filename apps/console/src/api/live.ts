import { useEffect, useEffectEvent, useState } from 'react';
import type { EventFrame } from '#client';
import { gathered } from '../changes.js';
import { refresh } from './cache.js';
import { listen } from './socket.js';

/** `connected` stands for all that may have happened while no socket was open. */
export type News = EventFrame | { type: 'connected' };

const readers = new Set<(news: News) => void>();
const refreshApprovals = gathered(200, () => refresh('approvals'));

function spread(news: News): void {
  // An approval also closes when its node times out or is cancelled.
  if (/^approval\.|^node\.(failed|cancelled|retried)$/.test(news.type)) refreshApprovals();
  for (const reader of readers) reader(news);
}

/** Holds the page's one socket for all runs. Gives whether it is cut. */
export function useLiveSocket(): boolean {
  const [isCut, setCut] = useState(false);
  useEffect(() => {
    let wasCut = false;
    return listen({
      url: () => '/api/events',
      frame: spread,
      connected(isConnected) {
        setCut(!isConnected);
        if (isConnected) {
          if (wasCut) refresh();
          else refreshApprovals();
          spread({ type: 'connected' });
        } else if (!wasCut) {
          // A browser does not say why a socket was refused, and it may be that the token is gone.
          refresh('session');
        }
        wasCut = !isConnected;
      },
    });
  }, []);
  return isCut;
}

export function useNews(read: (news: News) => void): void {
  const onNews = useEffectEvent(read);
  useEffect(() => {
    const reader = (news: News): void => onNews(news);
    readers.add(reader);
    return () => void readers.delete(reader);
  }, []);
}
