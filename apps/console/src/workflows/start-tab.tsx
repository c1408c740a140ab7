import { Link } from 'wouter';
import { Facts, Section } from '../ui/page.js';
import { Diagnostics, Notice } from '../ui/states.js';
import { RelativeTime } from '../ui/time.js';
import { GraphPane } from './graph-pane.js';
import { RunForm } from './run-form.js';
import type { WorkflowState } from './workflow-state.js';
import { useValidation } from './validation.js';

export function StartTab({ workflow }: { workflow: WorkflowState }) {
  const { id, onMain } = workflow;
  const { graph, diagnostics } = useValidation(workflow);
  const triggers = onMain?.triggers.map(({ name, kind, next_firing_at: next }) => [
    name,
    kind === 'webhook' ? (
      <code>POST /api/hooks/{`${id}/${name}`}</code>
    ) : (
      <>
        {kind},{' '}
        {next ? (
          <>
            next <RelativeTime at={next} />
          </>
        ) : (
          'not due again'
        )}
      </>
    ),
  ]);
  return (
    <div className="split start">
      <div className="start-side">
        {onMain?.description && <p className="section">{onMain.description}</p>}
        <Section title="Start a run">
          {diagnostics.length > 0 ? (
            <Notice tone="error">
              It does not compile. <Link href={`/workflows/${id}/edit`}>Correct it in the editor</Link>.
              <Diagnostics diagnostics={diagnostics} />
            </Notice>
          ) : (
            <RunForm workflow={workflow} />
          )}
        </Section>
        {triggers && triggers.length > 0 && (
          <Section title="Triggers">
            <Facts facts={Object.fromEntries(triggers)} />
          </Section>
        )}
      </div>
      <GraphPane graph={graph} isStale={diagnostics.length > 0} />
    </div>
  );
}
