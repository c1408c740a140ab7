import { useQuery } from '@tanstack/react-query';
import { X } from 'lucide-react';
import { useEffect } from 'react';
import { useLocation, useSearchParams } from 'wouter';
import type { Run } from '#contracts';
import { workflowsQuery } from '../api/queries.js';
import { recall, remember } from '../remembered.js';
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

/** Days are the reader's own, not UTC's. */
function midnight(day: string | undefined, daysLater = 0): string | undefined {
  const date = new Date(`${day}T00:00`);
  date.setDate(date.getDate() + daysLater);
  return Number.isNaN(date.getTime()) ? undefined : date.toISOString();
}

export function toRunFilter({ workflow, status, source, from, to }: Filters): RunFilter {
  // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- the address may hold any text; the server checks it
  return {
    workflow_id: workflow || undefined,
    status: status || undefined,
    source: source || undefined,
    since: midnight(from),
    until: midnight(to, 1),
  } as RunFilter;
}

/** The address holds the filters. One without any takes those that were last chosen. */
export function useFilters(): [Filters, (filters: Filters) => void] {
  const [given] = useSearchParams();
  const [, navigate] = useLocation();
  const recalled = given.size === 0 ? recall(KEY) : null;
  useEffect(() => {
    if (recalled) navigate(`/runs?${recalled}`, { replace: true });
  }, [recalled, navigate]);

  const search = recalled ? new URLSearchParams(recalled) : given;
  const filters: Filters = {};
  for (const name of NAMES) filters[name] = search.get(name) ?? undefined;
  const choose = (chosen: Filters): void => {
    const url = withQuery('/runs', chosen);
    remember(KEY, url.split('?')[1] ?? null);
    navigate(url, { replace: true });
  };
  return [filters, choose];
}

export function isFiltered(filters: Filters): boolean {
  return Object.values(filters).some(Boolean);
}

export function FilterBar({ filters, choose }: { filters: Filters; choose: (filters: Filters) => void }) {
  const workflows = useQuery(workflowsQuery).data ?? [];
  const select = (name: keyof Filters, label: string, any: string, options: [string, string][]) => {
    const value = filters[name] ?? '';
    return (
      <select
        aria-label={label}
        className={value && 'set'}
        value={value}
        onChange={(event) => choose({ ...filters, [name]: event.target.value })}
      >
        <option value="">{any}</option>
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
        onChange={(event) => choose({ ...filters, [name]: event.target.value })}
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
        <Button look="quiet" icon={X} onClick={() => choose({})}>
          Clear
        </Button>
      )}
    </search>
  );
}
