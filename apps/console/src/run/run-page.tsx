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
import { Empty, Loaded, Loading } from '../ui/states.js';
import { Artifacts } from './artifacts.js';
import { DefinitionView } from './definition.js';
import { useJournals } from './journals.js';
import { NodePanel } from './node-panel.js';
import { OpenApprovals, Overview } from './overview.js';
import { ReplayBar } from './replay-bar.js';
import { RunHead } from './run-head.js';
import { useSources } from './sources.js';
import { Timeline } from './timeline.js';
import { useViewpoint } from './viewpoint.js';

const TABS = { graph: 'Graph', timeline: 'Timeline', yaml: 'YAML', artifacts: 'Artifacts' };
/** What its children spend changes a run's totals without an event of its own. */
const TOTALS_POLL_MS = 3000;

function RunView({ run, tab }: { run: Run; tab: string }) {
  const view = useViewpoint(run.id);
  const journals = useJournals(view.runIds);
  const sources = useSources(view.runIds, journals, view.at);
  const definition = useQuery(definitionQuery(run.id));
  const source = sources.get(run.id);
  const latest = source?.trace.latest;
  const selectedSource = view.selected && sources.get(view.selected.runId);

  const body = () => {
    if (tab === 'yaml')
      return <Loaded query={definition}>{(data) => <DefinitionView definition={data} />}</Loaded>;
    if (tab === 'artifacts') return <Artifacts run={run} />;
    if (!source) return <Loading />;
    return (
      <div className="run-body" onKeyDown={({ key }) => key === 'Escape' && view.select(undefined)}>
        <div className="run-stage">
          <div className="run-canvas">
            {tab === 'timeline' ? (
              <Timeline source={source} selected={view.selected} select={view.select} />
            ) : (
              <Loaded query={definition}>
                {({ graph }) => <Graph graph={graph} run={{ ...view, source, sources }} />}
              </Loaded>
            )}
          </div>
          <ReplayBar frames={journals.get(run.id)?.frames ?? []} at={view.at} setAt={view.setAt} />
        </div>
        <aside className="run-side" aria-label="Details">
          <OpenApprovals source={source} />
          {view.selected && selectedSource ? (
            <NodePanel
              key={`${view.selected.runId}:${view.selected.nodeId}`}
              run={run}
              source={selectedSource}
              nodeId={view.selected.nodeId}
              onClose={() => view.select(undefined)}
            />
          ) : (
            <Overview run={run} source={source} show={(nodeId) => view.jumpTo({ runId: run.id, nodeId })} />
          )}
        </aside>
      </div>
    );
  };

  return (
    <>
      <RunHead run={run} />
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
            look="quiet"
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
      <Empty icon={SearchX} title="There is no such run">
        It may have been deleted. Look for another among <Link href="/runs">the runs</Link>.
      </Empty>
    );
  }
  return (
    <Loaded query={query}>{(run) => <RunView run={run} tab={tab && tab in TABS ? tab : 'graph'} />}</Loaded>
  );
}
