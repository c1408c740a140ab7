import './workflows.css';
import { useQuery } from '@tanstack/react-query';
import { SearchX } from 'lucide-react';
import { Suspense, lazy, useEffect } from 'react';
import { Link } from 'wouter';
import { PageHead, Tabs } from '../ui/page.js';
import { Empty, Loaded, Loading } from '../ui/states.js';
import { BacktestView } from './backtest.js';
import { WorkflowBadges } from './badges.js';
import { keepDraft, useDraft } from './draft.js';
import { History } from './history.js';
import { StartTab } from './start-tab.js';
import { type Subject, mainQuery } from './subject.js';
import { WorkflowActions } from './workflow-actions.js';

const EditTab = lazy(async () => ({ default: (await import('../editor/edit-tab.js')).EditTab }));

interface Place {
  tab?: string;
  item?: string;
}

function Body({ subject, tab, item }: Place & { subject: Subject }) {
  if (tab === 'history') return <History subject={subject} />;
  if (tab === 'backtests' && item) return <BacktestView id={item} />;
  if (!subject.main && !subject.draft) {
    return (
      <Empty icon={SearchX} title="This workflow is not on main">
        If it was deleted, its <Link href={`/workflows/${subject.id}/history`}>history</Link> can bring it
        back. Or choose <Link href="/workflows">another</Link>.
      </Empty>
    );
  }
  return tab === 'edit' ? <EditTab subject={subject} /> : <StartTab subject={subject} />;
}

function WorkflowView({ subject, tab, item }: Place & { subject: Subject }) {
  const { id, main, draft } = subject;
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
      <PageHead
        title={main?.name ?? id}
        above={{ href: '/workflows', label: 'Workflows' }}
        badges={<WorkflowBadges workflow={main} isEdited={draft !== undefined} />}
      >
        {(main ?? draft) && <WorkflowActions subject={subject} hasOwnForm={tab === undefined} />}
      </PageHead>
      <Tabs label="Views of the workflow" tabs={tabs}>
        <Link href={`/runs?workflow=${id}`}>Its runs</Link>
      </Tabs>
      <Suspense fallback={<Loading />}>
        <Body subject={subject} tab={tab} item={item} />
      </Suspense>
    </>
  );
}

export function WorkflowPage({ id, ...place }: Place & { id: string }) {
  const query = useQuery(mainQuery(id));
  const kept = useDraft(id);
  // An edit that has reached main, by whatever way, must not come back when main moves on.
  const hasLanded = kept !== undefined && kept.yaml === query.data?.yaml_content;
  useEffect(() => {
    if (hasLanded) keepDraft(id, undefined);
  }, [id, hasLanded]);
  return (
    <Loaded query={query}>
      {(main) => <WorkflowView {...place} subject={{ id, main, draft: hasLanded ? undefined : kept }} />}
    </Loaded>
  );
}
