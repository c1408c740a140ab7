import { useQuery } from '@tanstack/react-query';
import { X } from 'lucide-react';
import { useEffect } from 'react';
import { useLocation, useSearchParams } from 'wouter';
import type { Run } from '#contracts';
import { workflowsQuery } from '../api/queries.js';
import { readStored, writeStored } from '../local-storage.js';
import { Button } from '../ui/button.js';
import { withQuery } from '../url.js';
import type { RunFilter } from './run-list.js';

const KEY = 'filters';
const NAMES = ['workflow', 'status', 'source', 'from', 'to'] as const;
type Filters = Partial<Record<(typeof NAMES)[number], string>>;

const STATUSES: Record<Run['status'], string> = {
  pending: 'Pending',
  running: 'Running',
  paused: 'Paused',
  completed: 'Completed',
  failed: 'Failed',
  cancelled: 'Cancelled',
};
export const SOURCES: Record<Run['source'], string> = {
  api: 'API',
  manual: 'Manual',
  simulation: 'Simulation',
  schedule: 'Schedule',
  webhook: 'Webhook',
  mcp: 'MCP',
};

/** Returns the start of a day in the user's time zone, not in UTC. */
function midnight(day: string | undefined, daysLater = 0): string | undefined {
  const date = new Date(`${day}T00:00`);
  date.setDate(date.getDate() + daysLater);
  return Number.isNaN(date.getTime()) ? undefined : date.toISOString();
}

export function toRunFilter({ workflow, status, source, from, to }: Filters): RunFilter {
  // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- the URL may hold any text; the server checks it
  return {
    workflow_id: workflow || undefined,
    status: status || undefined,
    source: source || undefined,
    since: midnight(from),
    until: midnight(to, 1),
  } as RunFilter;
}

/** The filters are kept in the URL. A URL without a query gets the filters that were last chosen. */
export function useFilters(): [Filters, (filters: Filters) => void] {
  const [given] = useSearchParams();
  const [, navigate] = useLocation();
  const stored = given.size === 0 ? readStored(KEY) : null;
  useEffect(() => {
    if (stored) navigate(`/runs?${stored}`, { replace: true });
  }, [stored, navigate]);

  const search = stored ? new URLSearchParams(stored) : given;
  const filters: Filters = {};
  for (const name of NAMES) filters[name] = search.get(name) ?? undefined;
  const setFilters = (chosen: Filters): void => {
    const url = withQuery('/runs', chosen);
    writeStored(KEY, url.split('?')[1] ?? null);
    navigate(url, { replace: true });
  };
  return [filters, setFilters];
}

export function isFiltered(filters: Filters): boolean {
  return Object.values(filters).some(Boolean);
}

export function FilterBar({
  filters,
  setFilters,
}: {
  filters: Filters;
  setFilters: (filters: Filters) => void;
}) {
  const workflows = useQuery(workflowsQuery).data ?? [];
  const select = (name: keyof Filters, label: string, anyLabel: string, options: [string, string][]) => {
    const value = filters[name] ?? '';
    return (
      <select
        aria-label={label}
        className={value && 'set'}
        value={value}
        onChange={(event) => setFilters({ ...filters, [name]: event.target.value })}
      >
        <option value="">{anyLabel}</option>
        {value && !options.some(([key]) => key === value) && <option>{value}</option>}
        {options.map(([key, text]) => (
          <option key={key} value={key}>
            {text}
          </option>
        ))}
      </select>
    );
  };
  const day = (name: keyof Filters, label: string) => (
    <label>
      {label}
      <input
        type="date"
        max="9999-12-31"
        className={filters[name] && 'set'}
        value={filters[name] ?? ''}
        onChange={(event) => setFilters({ ...filters, [name]: event.target.value })}
      />
    </label>
  );
  return (
    <search className="filters">
      {select(
        'workflow',
        'Workflow',
        'All workflows',
        workflows.map(({ id, name }) => [id, name]),
      )}
      {select('status', 'Status', 'Any status', Object.entries(STATUSES))}
      {select('source', 'Source', 'Any source', Object.entries(SOURCES))}
      {day('from', 'From')}
      {day('to', 'To')}
      {isFiltered(filters) && (
        <Button variant="quiet" icon={X} onClick={() => setFilters({})}>
          Clear
        </Button>
      )}
    </search>
  );
}
