import './run.css';
import { useQuery } from '@tanstack/react-query';
import { Crosshair, SearchX } from 'lucide-react';
import { Link } from 'wouter';
import { isApiError } from '#client';
import type { Run } from '#contracts';
import { definitionQuery, runQuery } from '../api/queries.js';
import { Graph } from '../graph/graph.js';
import { Button } from '../ui/button.js';
import { Tabs } from '../ui/page.js';
import { EmptyState, Loaded, Loading } from '../ui/states.js';
import { Artifacts } from './artifacts.js';
import { DefinitionView } from './definition.js';
import { useJournals } from './journals.js';
import { NodePanel } from './node-panel.js';
import { OpenApprovals, Overview } from './overview.js';
import { ReplayBar } from './replay-bar.js';
import { RunHeader } from './run-header.js';
import { useRunData } from './run-data.js';
import { Timeline } from './timeline.js';
import { useRunViewState } from './view-state.js';

const TABS = { graph: 'Graph', timeline: 'Timeline', yaml: 'YAML', artifacts: 'Artifacts' };
/** A child's spending changes a run's totals without an event in that run, so the run is polled. */
const TOTALS_POLL_MS = 3000;

function RunView({ run, tab }: { run: Run; tab: string }) {
  const view = useRunViewState(run.id);
  const journals = useJournals(view.runIds);
  const runDataById = useRunData(view.runIds, journals, view.at);
  const definition = useQuery(definitionQuery(run.id));
  const runData = runDataById.get(run.id);
  const latest = runData?.trace.latest;
  const selectedRunData = view.selected && runDataById.get(view.selected.runId);

  const body = () => {
    if (tab === 'yaml')
      return <Loaded query={definition}>{(data) => <DefinitionView definition={data} />}</Loaded>;
    if (tab === 'artifacts') return <Artifacts run={run} />;
    if (!runData) return <Loading />;
    return (
      <div
        className="run-body"
        onKeyDown={({ key }) => {
          if (key === 'Escape') view.select(undefined);
        }}
      >
        <div className="run-stage">
          <div className="run-canvas">
            {tab === 'timeline' ? (
              <Timeline runData={runData} selected={view.selected} select={view.select} />
            ) : (
              <Loaded query={definition}>
                {({ graph }) => <Graph graph={graph} run={{ ...view, runData, runDataById }} />}
              </Loaded>
            )}
          </div>
          <ReplayBar frames={journals.get(run.id)?.frames ?? []} at={view.at} setAt={view.setAt} />
        </div>
        <aside className="run-side" aria-label="Details">
          <OpenApprovals runData={runData} />
          {view.selected && selectedRunData ? (
            <NodePanel
              key={`${view.selected.runId}:${view.selected.nodeId}`}
              run={run}
              runData={selectedRunData}
              nodeId={view.selected.nodeId}
              onClose={() => view.select(undefined)}
            />
          ) : (
            <Overview
              run={run}
              runData={runData}
              onShowNode={(nodeId) => view.jumpTo({ runId: run.id, nodeId })}
            />
          )}
        </aside>
      </div>
    );
  };

  return (
    <>
      <RunHeader run={run} />
      <Tabs
        label="Views of the run"
        tabs={Object.entries(TABS).map(([name, label]) => ({
          label,
          href: `/runs/${run.id}${name === 'graph' ? '' : `/${name}`}${view.search}`,
          isCurrent: name === tab,
        }))}
      >
        {latest && (tab === 'graph' || tab === 'timeline') && (
          <Button
            variant="quiet"
            icon={Crosshair}
            onClick={() => view.jumpTo({ runId: run.id, nodeId: latest.id })}
          >
            Latest node
          </Button>
        )}
      </Tabs>
      {body()}
    </>
  );
}

export function RunPage({ id, tab }: { id: string; tab: string | undefined }) {
  const query = useQuery({
    ...runQuery(id),
    refetchInterval: ({ state }) => !state.error && state.data?.status === 'running' && TOTALS_POLL_MS,
  });
  if (isApiError(query.error, 'RUN_NOT_FOUND')) {
    return (
      <EmptyState icon={SearchX} title="There is no such run">
        It may have been deleted. Look for another among <Link href="/runs">the runs</Link>.
      </EmptyState>
    );
  }
  return (
    <Loaded query={query}>{(run) => <RunView run={run} tab={tab && tab in TABS ? tab : 'graph'} />}</Loaded>
  );
}
