import './workflows.css';
import { useQuery } from '@tanstack/react-query';
import { Plus, Workflow } from 'lucide-react';
import { useState } from 'react';
import { Link, useLocation } from 'wouter';
import type { WorkflowSummary } from '#contracts';
import { workflowsQuery } from '../api/queries.js';
import { Button } from '../ui/button.js';
import { Confirm } from '../ui/dialog.js';
import { PageHead } from '../ui/page.js';
import { Empty, Loaded } from '../ui/states.js';
import { When } from '../ui/time.js';
import { WorkflowBadges } from './badges.js';
import { keepDraft, useDraft } from './draft.js';

function starter(id: string): string {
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

function NewWorkflow({ taken, onClose }: { taken: WorkflowSummary[]; onClose: () => void }) {
  const [, navigate] = useLocation();
  const [id, setId] = useState('');
  const draft = useDraft(id);
  const open = (): void => {
    if (!draft && !taken.some((workflow) => workflow.id === id)) keepDraft(id, { yaml: starter(id) });
    navigate(`/workflows/${id}/edit`);
  };
  return (
    <Confirm title="New workflow" verb="Open the editor" action={{ mutate: open }} onClose={onClose}>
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
    </Confirm>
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
          Next run <When at={next} />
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
  const [words, setWords] = useState('');
  const fits = ({ id, name }: WorkflowSummary): boolean =>
    `${id} ${name}`.toLowerCase().includes(words.trim().toLowerCase());
  return (
    <>
      <PageHead title="Workflows">
        <div className="actions">
          <input
            type="search"
            aria-label="Find a workflow"
            placeholder="Find…"
            value={words}
            onChange={(event) => setWords(event.target.value)}
          />
          <Button icon={Plus} onClick={() => setAdding(true)}>
            New workflow
          </Button>
        </div>
      </PageHead>
      <Loaded query={query}>
        {(workflows) =>
          workflows.some(fits) ? (
            <ul className="list flush">
              {workflows.filter(fits).map((workflow) => (
                <li key={workflow.id}>
                  <WorkflowRow workflow={workflow} />
                </li>
              ))}
            </ul>
          ) : (
            <Empty
              icon={Workflow}
              title={workflows.length > 0 ? 'No workflow has such a name' : 'No workflows yet'}
            >
              Choose New workflow, or push a file under <code>workflows/</code> to{' '}
              <code>{location.origin}/git</code>.
            </Empty>
          )
        }
      </Loaded>
      {isAdding && <NewWorkflow taken={query.data ?? []} onClose={() => setAdding(false)} />}
    </>
  );
}
