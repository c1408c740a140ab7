import { useCallback, useEffect, useState } from 'react';
import { useSearchParams } from 'wouter';
import { navigate } from 'wouter/use-browser-location';
import { withQuery } from '../url.js';
import type { NodeAddress } from './run-data.js';

/** Browsers limit how often the URL may change, and the replay slider would exceed that limit. */
const URL_DEBOUNCE_MS = 200;

function updateUrlQuery(values: Record<string, string | number | undefined>): void {
  const search = { ...Object.fromEntries(new URLSearchParams(location.search)), ...values };
  navigate(withQuery(location.pathname, search), { replace: true });
}

/** The run page's selected node, expanded child runs and replay position. All three are kept in the URL. */
export function useRunViewState(runId: string) {
  const [search] = useSearchParams();
  const [at, setAt] = useState(() => Number(search.get('at')) || undefined);
  const [jumps, setJumps] = useState(0);
  useEffect(() => {
    const timer = setTimeout(() => updateUrlQuery({ at }), URL_DEBOUNCE_MS);
    return () => clearTimeout(timer);
  }, [at]);

  const select = useCallback(
    (address: NodeAddress | undefined) =>
      updateUrlQuery({ node: address?.nodeId, in: address?.runId === runId ? undefined : address?.runId }),
    [runId],
  );
  const toggleChild = useCallback((childId: string) => {
    const current = new URLSearchParams(location.search);
    const open = new Set(current.get('open')?.split(','));
    if (!open.delete(childId)) open.add(childId);
    updateUrlQuery({ open: [...open].join(), ...(current.get('in') === childId && { in: '', node: '' }) });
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
