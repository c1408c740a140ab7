import { useInfiniteQuery, useMutation, useQuery } from '@tanstack/react-query';
import { GitCommitHorizontal, Undo2 } from 'lucide-react';
import { useState } from 'react';
import { isApiError } from '#client';
import type { Revision } from '#contracts';
import { refresh } from '../api/cache.js';
import { api } from '../api/client.js';
import { pagedQuery } from '../api/queries.js';
import { NO_VALUE, formatCost, formatDuration, shortSha } from '../format.js';
import { Button } from '../ui/button.js';
import { Commit } from '../ui/commit.js';
import { ConfirmDialog } from '../ui/dialog.js';
import { Diff } from '../ui/diff.js';
import { EmptyState, Loaded, ShowMoreButton } from '../ui/states.js';
import { RelativeTime } from '../ui/time.js';
import type { WorkflowState } from './workflow-state.js';

function RollbackDialog({
  workflow: { id, onMain },
  sha,
  onClose,
}: {
  workflow: WorkflowState;
  sha: string;
  onClose: () => void;
}) {
  const revisionQuery = useQuery({
    queryKey: ['revision', id, sha],
    queryFn: () => api.getWorkflow(id, { ref: sha }),
    staleTime: Infinity,
  });
  const rollback = useMutation({
    mutationFn: async () => {
      const { changed } = await api.rollBackWorkflow(id, { commit_sha: sha });
      if (changed.length === 0)
        throw new Error('Main already holds these files as they were then, so nothing was committed.');
      refresh('git');
      refresh('workflows', id);
      onClose();
    },
  });
  return (
    <ConfirmDialog
      wide
      title={`Roll back to ${shortSha(sha)}?`}
      confirmLabel="Roll back"
      action={rollback}
      onClose={onClose}
    >
      <p>
        A new commit on main restores this workflow, its children, their files and their tests as they were
        then.
      </p>
      <Loaded query={revisionQuery}>
        {({ yaml_content }) => (
          <Diff
            before={onMain?.yaml_content ?? ''}
            after={yaml_content ?? ''}
            titles={['On main', `At ${shortSha(sha)}`]}
          />
        )}
      </Loaded>
    </ConfirmDialog>
  );
}

/** The figures of the finished production runs from this commit until the workflow's next change. */
function RevisionStats({ revision }: { revision: Revision }) {
  const { runs, success_rate: rate, average_cost_usd: cost, average_duration_ms: ms } = revision;
  return (
    <>
      <td className="number" data-unit={runs === 1 ? 'run' : 'runs'}>
        {runs.toLocaleString('en')}
      </td>
      <td className="number">
        {rate !== null && (
          <span className="rate" aria-hidden>
            <span style={{ width: `${rate * 100}%` }} />
          </span>
        )}
        {/* Rounded down, so that 100% means all. The small addition is because 0.29 * 100 is 28.999…. */}
        {rate === null ? NO_VALUE : `${Math.floor(rate * 100 + 1e-9)}%`}
      </td>
      <td className="number">{runs === 0 ? NO_VALUE : formatCost(cost)}</td>
      <td className="number">{ms === null ? NO_VALUE : formatDuration(ms)}</td>
    </>
  );
}

export function History({ workflow }: { workflow: WorkflowState }) {
  const { id, onMain } = workflow;
  const query = useInfiniteQuery(
    pagedQuery(['workflows', id, 'history'], (page) => api.listRevisions(id, page)),
  );
  const [rollbackSha, setRollbackSha] = useState<string>();
  if (isApiError(query.error, 'WORKFLOW_NOT_FOUND')) {
    return (
      <EmptyState icon={GitCommitHorizontal} title="No commits yet">
        Save the workflow, and its history starts here.
      </EmptyState>
    );
  }
  return (
    <Loaded query={query}>
      {(revisions) => (
        <div className="history" role="region" aria-label="History" tabIndex={0}>
          <table>
            <thead>
              <tr>
                <th>Change</th>
                <th>Commit</th>
                <th className="number">Runs</th>
                <th className="number">Success</th>
                <th className="number">Mean cost</th>
                <th className="number">Mean time</th>
                <td />
              </tr>
            </thead>
            <tbody>
              {revisions.map((revision, index) => (
                <tr key={revision.commit_sha}>
                  <td className="change">
                    <strong title={revision.message}>{revision.message.split('\n')[0]}</strong>
                    <span className="muted">
                      {revision.author}, <RelativeTime at={revision.committed_at} />
                    </span>
                  </td>
                  <td>
                    <Commit sha={revision.commit_sha} />
                  </td>
                  <RevisionStats revision={revision} />
                  <td className="number">
                    {index === 0 ? (
                      <span className={`badge ${onMain ? 'is-completed' : 'is-skipped'}`}>
                        {onMain ? 'current' : 'deleted'}
                      </span>
                    ) : (
                      <Button
                        icon={Undo2}
                        requiredScope="push"
                        onClick={() => setRollbackSha(revision.commit_sha)}
                      >
                        Roll back
                      </Button>
                    )}
                  </td>
                </tr>
              ))}
            </tbody>
          </table>
          <ShowMoreButton query={query} />
          {rollbackSha && (
            <RollbackDialog workflow={workflow} sha={rollbackSha} onClose={() => setRollbackSha(undefined)} />
          )}
        </div>
      )}
    </Loaded>
  );
}
