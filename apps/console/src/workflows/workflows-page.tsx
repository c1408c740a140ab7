import './workflows.css';
import { useQuery } from '@tanstack/react-query';
import { Plus, Workflow } from 'lucide-react';
import { useState } from 'react';
import { Link, useLocation } from 'wouter';
import type { WorkflowSummary } from '#contracts';
import { workflowsQuery } from '../api/queries.js';
import { Button } from '../ui/button.js';
import { ConfirmDialog } from '../ui/dialog.js';
import { PageHeader } from '../ui/page.js';
import { EmptyState, Loaded } from '../ui/states.js';
import { RelativeTime } from '../ui/time.js';
import { WorkflowBadges } from './badges.js';
import { storeDraft, useDraft } from './draft.js';

function starterYaml(id: string): string {
  return `name: ${JSON.stringify(id)}
inputs:
  topic: { type: string }

blocks:
  answer:
    type: linear
    prompt: Explain {{ inputs.topic }} in three sentences.

outputs:
  text: "{{ blocks.answer.output }}"
`;
}

function NewWorkflow({ existing, onClose }: { existing: WorkflowSummary[]; onClose: () => void }) {
  const [, navigate] = useLocation();
  const [id, setId] = useState('');
  const draft = useDraft(id);
  const open = (): void => {
    if (!draft && !existing.some((workflow) => workflow.id === id)) storeDraft(id, { yaml: starterYaml(id) });
    navigate(`/workflows/${id}/edit`);
  };
  return (
    <ConfirmDialog
      title="New workflow"
      confirmLabel="Open the editor"
      action={{ mutate: open }}
      onClose={onClose}
    >
      <label className="field">
        <span>Id</span>
        <input
          required
          pattern="\w[\w\-]{0,99}"
          autoComplete="off"
          value={id}
          onChange={(event) => setId(event.target.value)}
        />
      </label>
      <p className="muted">
        Letters, digits, "_" and "-". Saving commits it as <code>workflows/{id || 'id'}.yaml</code>.
      </p>
    </ConfirmDialog>
  );
}

function WorkflowRow({ workflow }: { workflow: WorkflowSummary }) {
  const [next] = workflow.triggers.flatMap((trigger) => trigger.next_firing_at ?? []).toSorted();
  const draft = useDraft(workflow.id);
  return (
    <Link className="list-row workflow-row" href={`/workflows/${workflow.id}`}>
      <Workflow />
      <span className="grow">
        <strong>{workflow.name}</strong>
        <span className="muted">{workflow.description}</span>
      </span>
      {next && (
        <span className="muted">
          Next run <RelativeTime at={next} />
        </span>
      )}
      <WorkflowBadges workflow={workflow} isEdited={draft !== undefined} />
      <code className="muted">{workflow.id}</code>
    </Link>
  );
}

export function WorkflowsPage() {
  const query = useQuery(workflowsQuery);
  const [isAdding, setAdding] = useState(false);
  const [searchText, setSearchText] = useState('');
  const matchesSearch = ({ id, name }: WorkflowSummary): boolean =>
    `${id} ${name}`.toLowerCase().includes(searchText.trim().toLowerCase());
  return (
    <>
      <PageHeader title="Workflows">
        <div className="actions">
          <input
            type="search"
            aria-label="Find a workflow"
            placeholder="Find…"
            value={searchText}
            onChange={(event) => setSearchText(event.target.value)}
          />
          <Button icon={Plus} onClick={() => setAdding(true)}>
            New workflow
          </Button>
        </div>
      </PageHeader>
      <Loaded query={query}>
        {(workflows) =>
          workflows.some(matchesSearch) ? (
            <ul className="list flush">
              {workflows.filter(matchesSearch).map((workflow) => (
                <li key={workflow.id}>
                  <WorkflowRow workflow={workflow} />
                </li>
              ))}
            </ul>
          ) : (
            <EmptyState
              icon={Workflow}
              title={workflows.length > 0 ? 'No workflow has such a name' : 'No workflows yet'}
            >
              Choose New workflow, or push a file under <code>workflows/</code> to{' '}
              <code>{location.origin}/git</code>.
            </EmptyState>
          )
        }
      </Loaded>
      {isAdding && <NewWorkflow existing={query.data ?? []} onClose={() => setAdding(false)} />}
    </>
  );
}
