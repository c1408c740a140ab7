import { useInfiniteQuery, useQuery } from '@tanstack/react-query';
import { Inbox } from 'lucide-react';
import { Link } from 'wouter';
import type { Approval } from '#contracts';
import { approvalsQuery, runQuery } from '../api/queries.js';
import { shortId } from '../format.js';
import { Commit } from '../ui/commit.js';
import { PageHeader } from '../ui/page.js';
import { EmptyState, Loaded, ShowMoreButton } from '../ui/states.js';
import { SimulationBadge, StatusIcon } from '../ui/status.js';
import { RelativeTime } from '../ui/time.js';
import { withQuery } from '../url.js';
import { ApprovalForm } from './approval-form.js';

function ApprovalCard({ approval }: { approval: Approval }) {
  const run = useQuery({ ...runQuery(approval.run_id), staleTime: Infinity }).data;
  return (
    <article className="box">
      <div className="box-head">
        <StatusIcon status="paused" />
        <h2>
          <Link href={withQuery(`/runs/${approval.run_id}`, { node: approval.node_id })}>
            {run?.workflow_name ?? shortId(approval.run_id)}
          </Link>
        </h2>
        <code className="muted">{approval.node_id}</code>
        {run?.source === 'simulation' && <SimulationBadge />}
        <span className="grow" />
        {run && <Commit sha={run.commit_sha} />}
        <span className="muted">{run && <RelativeTime at={run.created_at} />}</span>
      </div>
      <ApprovalForm approval={approval} />
    </article>
  );
}

export function ApprovalsPage() {
  const query = useInfiniteQuery(approvalsQuery);
  return (
    <>
      <PageHeader title="Approvals" />
      <Loaded query={query}>
        {(approvals) =>
          approvals.length === 0 ? (
            <EmptyState icon={Inbox} title="Nothing waits for you">
              A run that reaches an <code>approval</code> block asks here. Turn on the bell above to be told
              when one does.
            </EmptyState>
          ) : (
            <div className="sheet narrow ruled">
              {approvals.map((approval) => (
                <ApprovalCard key={`${approval.run_id}:${approval.node_id}`} approval={approval} />
              ))}
              <ShowMoreButton query={query} />
            </div>
          )
        }
      </Loaded>
    </>
  );
}
