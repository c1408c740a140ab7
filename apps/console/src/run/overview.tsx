import { Link } from 'wouter';
import type { Approval, JsonObject, Run } from '#contracts';
import { ApprovalForm } from '../approvals/approval-form.js';
import { Facts, Section } from '../ui/page.js';
import { Notice } from '../ui/states.js';
import { isUnderWay } from '../ui/status.js';
import { useClock } from '../ui/time.js';
import { NamedValue } from '../ui/value.js';
import type { Source } from './sources.js';

function OpenApproval({ approval }: { approval: Approval }) {
  // A root hears of a child's approval and of its answer, but not that it has timed out.
  const isOver = useClock((now) => approval.expires_at !== null && Date.parse(approval.expires_at) < now);
  return (
    !isOver && (
      <div className="asking">
        <Section title={`${approval.node_id} needs an approval`}>
          <ApprovalForm approval={approval} />
        </Section>
      </div>
    )
  );
}

export function OpenApprovals({ source: { trace, frozenAt } }: { source: Source }) {
  if (frozenAt !== undefined || !isUnderWay(trace.status)) return null;
  return Array.from(trace.approvals, ([key, approval]) => <OpenApproval key={key} approval={approval} />);
}

function Values({ values, otherwise }: { values: JsonObject | null; otherwise: string }) {
  const entries = Object.entries(values ?? {});
  if (entries.length === 0) return <p className="muted">{otherwise}</p>;
  return entries.map(([name, value]) => <NamedValue key={name} name={name} value={value} />);
}

interface Props {
  run: Run;
  source: Source;
  show: (nodeId: string) => void;
}

export function Overview({ run, source, show }: Props) {
  const { status } = source.trace;
  const failedNode = run.failed_node_id;
  return (
    <>
      {run.error && status === 'failed' && (
        <Section title="Error" aside={<code>{run.fail_reason}</code>}>
          <Notice tone="error">
            <pre>{run.error}</pre>
            {failedNode && (
              <button type="button" className="link" onClick={() => show(failedNode)}>
                Show {failedNode}
              </button>
            )}
          </Notice>
        </Section>
      )}
      <Section title="Inputs">
        <Values values={run.inputs} otherwise="None." />
      </Section>
      <Section title="Outputs">
        <Values
          values={status === 'completed' ? run.outputs : null}
          otherwise={
            isUnderWay(status) ? 'They appear when the run completes. Choose a node to watch it.' : 'None.'
          }
        />
      </Section>
      <Section title="About">
        <Facts
          facts={{
            Workflow: <Link href={`/workflows/${run.workflow_id}`}>{run.workflow_id}</Link>,
            Branch: <code>{run.branch}</code>,
            Isolation: run.isolation,
            Run: <code>{run.id}</code>,
            Request: run.correlation_id && <code>{run.correlation_id}</code>,
          }}
        />
      </Section>
    </>
  );
}
