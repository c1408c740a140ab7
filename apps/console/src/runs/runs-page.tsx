import './runs.css';
import { ArrowUp, ListFilter, Play } from 'lucide-react';
import { memo, useEffect, useLayoutEffect, useRef, useState } from 'react';
import { Link } from 'wouter';
import type { Run } from '#contracts';
import { useNews } from '../api/live.js';
import { useChanges } from '../changes.js';
import { counted, formatCost, shortId, summarize } from '../format.js';
import { Button } from '../ui/button.js';
import { Commit } from '../ui/commit.js';
import { PageHead } from '../ui/page.js';
import { Rows } from '../ui/rows.js';
import { Empty, Failed, Loading } from '../ui/states.js';
import { SimulationBadge, StatusIcon } from '../ui/status.js';
import { Elapsed, When, timeOf } from '../ui/time.js';
import { FilterBar, SOURCES, isFiltered, toRunFilter, useFilters } from './filters.js';
import { type RunList, runListFor } from './run-list.js';

const ROW_HEIGHT = 44;
/** The next page is asked for this many rows before the end. */
const LEAD_ROWS = 100;

const RunRow = memo(function RunRow({ run }: { run: Run }) {
  return (
    <Link href={`/runs/${run.id}`} className="run-row" style={{ height: ROW_HEIGHT }}>
      <StatusIcon status={run.status} />
      <span className="run-name">
        <strong>{run.workflow_name}</strong>
        <span>{run.error?.slice(0, 300) ?? summarize(run.inputs)}</span>
      </span>
      <code className="run-id">{shortId(run.id)}</code>
      <span className="run-source">
        {run.source === 'simulation' ? <SimulationBadge /> : SOURCES[run.source]}
      </span>
      <Commit sha={run.commit_sha} />
      <span className="run-cost number">{formatCost(run.total_cost_usd)}</span>
      <span className="run-time number">
        <Elapsed from={timeOf(run.started_at)} to={timeOf(run.finished_at)} />
      </span>
      <span className="run-when number">
        <When at={run.created_at} />
      </span>
    </Link>
  );
});

function RunTable({ list, runs }: { list: RunList; runs: Run[] }) {
  const box = useRef<HTMLDivElement>(null);
  const [newestSeen, setNewestSeen] = useState<string>();
  const unseen = newestSeen ? runs.findIndex((run) => run.id === newestSeen) : 0;

  const notePlace = (): void => {
    const top = box.current?.scrollTop ?? 0;
    const index = Math.floor(top / ROW_HEIGHT);
    const id = runs[index]?.id;
    list.place = top > 0 && id ? { id, index, offset: top - index * ROW_HEIGHT } : undefined;
    setNewestSeen((seen) => (top > 0 ? (seen ?? runs[0]?.id) : undefined));
    if (top > 0 && index > runs.length - LEAD_ROWS) list.extend();
  };
  // New runs come in above, and must not push away the row that is being read.
  useLayoutEffect(() => {
    const { place } = list;
    const element = box.current;
    if (!element) return;
    const index = place ? runs.findIndex((run) => run.id === place.id) : -1;
    if (place && index >= 0 && (index !== place.index || element.scrollTop === 0)) {
      element.scrollTop = index * ROW_HEIGHT + place.offset;
      place.index = index;
    }
    if (element.scrollHeight <= element.clientHeight) list.extend();
  }, [list, runs]);

  return (
    <div className="run-table">
      <div className="run-row head" aria-hidden>
        <span />
        <span>Workflow</span>
        <span>Run</span>
        <span>Source</span>
        <span>Commit</span>
        <span className="number">Cost</span>
        <span className="number">Time</span>
        <span className="number">Started</span>
      </div>
      {unseen > 0 && (
        <div className="unseen">
          <Button look="primary" icon={ArrowUp} onClick={() => box.current?.scrollTo({ top: 0 })}>
            {counted(unseen, 'new run')}
          </Button>
        </div>
      )}
      <Rows
        box={box}
        className="run-rows"
        role="region"
        aria-label="Runs"
        count={runs.length}
        rowHeight={ROW_HEIGHT}
        onScroll={notePlace}
        row={(index) => runs[index] && <RunRow key={runs[index].id} run={runs[index]} />}
      />
    </div>
  );
}

export function RunsPage() {
  const [filters, choose] = useFilters();
  const filter = toRunFilter(filters);
  const list = runListFor(filter);
  useChanges(list.changes);
  useNews((news) => list.read(news));
  useEffect(() => list.catchUp(), [list]);

  const body = () => {
    const { runs, error } = list;
    if (!runs) return error ? <Failed error={error} retry={() => list.catchUp()} /> : <Loading />;
    if (runs.length > 0) return <RunTable key={JSON.stringify(filter)} list={list} runs={runs} />;
    return isFiltered(filters) ? (
      <Empty
        icon={ListFilter}
        title="No run fits these filters"
        action={<Button onClick={() => choose({})}>Show all runs</Button>}
      >
        One that does will appear here as it starts.
      </Empty>
    ) : (
      <Empty
        icon={Play}
        title="No runs yet"
        action={
          <Link className="button primary" href="/workflows">
            Choose a workflow
          </Link>
        }
      >
        Start one from a workflow's form, the API or a trigger, and it appears here at once.
      </Empty>
    );
  };
  return (
    <>
      <PageHead title="Runs">
        <FilterBar filters={filters} choose={choose} />
      </PageHead>
      {body()}
    </>
  );
}
