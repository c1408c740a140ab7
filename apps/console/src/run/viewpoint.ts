import { useCallback, useEffect, useState } from 'react';
import { useSearchParams } from 'wouter';
import { navigate } from 'wouter/use-browser-location';
import { withQuery } from '../url.js';
import type { NodeAddress } from './sources.js';

/** Browsers refuse to change the address as often as a slider moves. */
const SETTLE_MS = 200;

function setInAddress(values: Record<string, string | number | undefined>): void {
  const search = { ...Object.fromEntries(new URLSearchParams(location.search)), ...values };
  navigate(withQuery(location.pathname, search), { replace: true });
}

/** Which node is looked at, which children are open, and at which event: all of it is in the address. */
export function useViewpoint(runId: string) {
  const [search] = useSearchParams();
  const [at, setAt] = useState(() => Number(search.get('at')) || undefined);
  const [jumps, setJumps] = useState(0);
  useEffect(() => {
    const timer = setTimeout(() => setInAddress({ at }), SETTLE_MS);
    return () => clearTimeout(timer);
  }, [at]);

  const select = useCallback(
    (address: NodeAddress | undefined) =>
      setInAddress({ node: address?.nodeId, in: address?.runId === runId ? undefined : address?.runId }),
    [runId],
  );
  const toggleChild = useCallback((childId: string) => {
    const current = new URLSearchParams(location.search);
    const open = new Set(current.get('open')?.split(','));
    if (!open.delete(childId)) open.add(childId);
    setInAddress({ open: [...open].join(), ...(current.get('in') === childId && { in: '', node: '' }) });
  }, []);
  const jumpTo = (address: NodeAddress): void => {
    select(address);
    setJumps(jumps + 1);
  };

  const nodeId = search.get('node');
  return {
    runIds: [...new Set([runId, ...(search.get('open')?.split(',') ?? [])])],
    selected: nodeId ? { runId: search.get('in') ?? runId, nodeId } : undefined,
    search: search.size > 0 ? `?${search.toString()}` : '',
    at,
    jumps,
    setAt,
    select,
    jumpTo,
    toggleChild,
  };
}
