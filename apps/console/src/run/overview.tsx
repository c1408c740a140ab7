import { Link } from 'wouter';
import type { Approval, JsonObject, Run } from '#contracts';
import { ApprovalForm } from '../approvals/approval-form.js';
import { Facts, Section } from '../ui/page.js';
import { Notice } from '../ui/states.js';
import { isInProgress } from '../ui/status.js';
import { useClock } from '../ui/time.js';
import { NamedValue } from '../ui/value.js';
import type { RunData } from './run-data.js';

function OpenApproval({ approval }: { approval: Approval }) {
  // A root has events for a child's approval and for its answer, but none for its timeout.
  const isExpired = useClock((now) => approval.expires_at !== null && Date.parse(approval.expires_at) < now);
  return (
    !isExpired && (
      <div className="asking">
        <Section title={`${approval.node_id} needs an approval`}>
          <ApprovalForm approval={approval} />
        </Section>
      </div>
    )
  );
}

export function OpenApprovals({ runData: { trace, replayTime } }: { runData: RunData }) {
  if (replayTime !== undefined || !isInProgress(trace.status)) return null;
  return Array.from(trace.approvals, ([key, approval]) => <OpenApproval key={key} approval={approval} />);
}

function Values({ values, emptyText }: { values: JsonObject | null; emptyText: string }) {
  const entries = Object.entries(values ?? {});
  if (entries.length === 0) return <p className="muted">{emptyText}</p>;
  return entries.map(([name, value]) => <NamedValue key={name} name={name} value={value} />);
}

/** Says why model calls are waiting. A wide loop may have many, so only the first is named. */
function ModelWaits({ runData, onShowNode }: Omit<Props, 'run'>) {
  const [first, ...others] = [...runData.trace.nodes.values()].filter((node) => node.modelWait);
  return (
    first && (
      <Section title="Waiting" aside={others.length > 0 && `${others.length + 1} calls`}>
        <Notice tone="warning">
          <pre>{first.modelWait}</pre>
          <button type="button" className="link" onClick={() => onShowNode(first.id)}>
            Show {first.id}
          </button>
        </Notice>
      </Section>
    )
  );
}

interface Props {
  run: Run;
  runData: RunData;
  onShowNode: (nodeId: string) => void;
}

export function Overview({ run, runData, onShowNode }: Props) {
  const { status } = runData.trace;
  const failedNode = run.failed_node_id;
  return (
    <>
      {run.error && status === 'failed' && (
        <Section title="Error" aside={<code>{run.fail_reason}</code>}>
          <Notice tone="error">
            <pre>{run.error}</pre>
            {failedNode && (
              <button type="button" className="link" onClick={() => onShowNode(failedNode)}>
                Show {failedNode}
              </button>
            )}
          </Notice>
        </Section>
      )}
      <ModelWaits runData={runData} onShowNode={onShowNode} />
      <Section title="Inputs">
        <Values values={run.inputs} emptyText="None." />
      </Section>
      <Section title="Outputs">
        <Values
          values={status === 'completed' ? run.outputs : null}
          emptyText={
            isInProgress(status) ? 'They appear when the run completes. Choose a node to watch it.' : 'None.'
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
