import './workflows.css';
import { useQuery } from '@tanstack/react-query';
import { SearchX } from 'lucide-react';
import { Suspense, lazy, useEffect } from 'react';
import { Link } from 'wouter';
import { PageHeader, Tabs } from '../ui/page.js';
import { EmptyState, Loaded, Loading } from '../ui/states.js';
import { WorkflowBadges } from './badges.js';
import { storeDraft, useDraft } from './draft.js';
import { StartTab } from './start-tab.js';
import { type WorkflowState, workflowOnMainQuery } from './workflow-state.js';
import { WorkflowActions } from './workflow-actions.js';

const EditTab = lazy(async () => ({ default: (await import('../editor/edit-tab.js')).EditTab }));
const BacktestView = lazy(async () => ({ default: (await import('./backtest-view.js')).BacktestView }));
const History = lazy(async () => ({ default: (await import('./history.js')).History }));

interface RouteParams {
  tab?: string;
  item?: string;
}

function TabContent({ workflow, tab, item }: RouteParams & { workflow: WorkflowState }) {
  if (tab === 'history') return <History workflow={workflow} />;
  if (tab === 'backtests' && item) return <BacktestView id={item} />;
  if (!workflow.onMain && !workflow.draft) {
    return (
      <EmptyState icon={SearchX} title="This workflow is not on main">
        If it was deleted, its <Link href={`/workflows/${workflow.id}/history`}>history</Link> can bring it
        back. Or choose <Link href="/workflows">another</Link>.
      </EmptyState>
    );
  }
  return tab === 'edit' ? <EditTab workflow={workflow} /> : <StartTab workflow={workflow} />;
}

function WorkflowTabs({ workflow, tab, item }: RouteParams & { workflow: WorkflowState }) {
  const { id, onMain, draft } = workflow;
  const home = `/workflows/${id}`;
  const tabs = [
    { label: 'Overview', href: home, isCurrent: tab === undefined },
    { label: 'Edit', href: `${home}/edit`, isCurrent: tab === 'edit' },
    { label: 'History', href: `${home}/history`, isCurrent: tab === 'history' },
  ];
  if (tab === 'backtests')
    tabs.push({ label: 'Backtest', href: `${home}/backtests/${item}`, isCurrent: true });
  return (
    <>
      <PageHeader
        title={onMain?.name ?? id}
        breadcrumb={{ href: '/workflows', label: 'Workflows' }}
        badges={<WorkflowBadges workflow={onMain} isEdited={draft !== undefined} />}
      >
        {(onMain ?? draft) && <WorkflowActions workflow={workflow} tabHasRunForm={tab === undefined} />}
      </PageHeader>
      <Tabs label="Views of the workflow" tabs={tabs}>
        <Link href={`/runs?workflow=${id}`}>Its runs</Link>
      </Tabs>
      <Suspense fallback={<Loading />}>
        <TabContent workflow={workflow} tab={tab} item={item} />
      </Suspense>
    </>
  );
}

export function WorkflowPage({ id, ...params }: RouteParams & { id: string }) {
  const query = useQuery(workflowOnMainQuery(id));
  const storedDraft = useDraft(id);
  // A draft that equals main is deleted, however it got there. Otherwise it would reappear when main changes again.
  const isOnMain = storedDraft !== undefined && storedDraft.yaml === query.data?.yaml_content;
  useEffect(() => {
    if (isOnMain) storeDraft(id, undefined);
  }, [id, isOnMain]);
  return (
    <Loaded query={query}>
      {(onMain) => (
        <WorkflowTabs {...params} workflow={{ id, onMain, draft: isOnMain ? undefined : storedDraft }} />
      )}
    </Loaded>
  );
}
