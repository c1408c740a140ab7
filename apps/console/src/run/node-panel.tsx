import { StepForward, X } from 'lucide-react';
import { useEffect, useRef, useState } from 'react';
import { Link } from 'wouter';
import type { Run } from '#contracts';
import { scopeToControl } from '../api/session.js';
import { formatCost, shortId } from '../format.js';
import { BlockIcon } from '../graph/block-icon.js';
import { Button } from '../ui/button.js';
import { Heartbeat } from '../ui/heartbeat.js';
import { Facts, Section } from '../ui/page.js';
import { Notice } from '../ui/states.js';
import { StatusBadge, StatusIcon, isInProgress } from '../ui/status.js';
import { Elapsed, RelativeTime } from '../ui/time.js';
import { Value } from '../ui/value.js';
import { ResumeOrRerunDialog } from './resume-or-rerun-dialog.js';
import { Conversation, answerOf } from './conversation.js';
import { Logs } from './logs.js';
import { type RunData, heartbeatOf, usageOf } from './run-data.js';
import type { Attempt, NodeTrace } from './trace.js';

interface NodeProps {
  runData: RunData;
  node: NodeTrace;
}

function NodeFacts({ runData, node }: NodeProps) {
  const usage = usageOf(runData, node);
  const heartbeat = heartbeatOf(runData, node);
  const { startedAt, childRunId, waitingFor } = node;
  return (
    <Facts
      facts={{
        Type: node.type,
        Time: startedAt && <Elapsed from={startedAt} to={node.finishedAt ?? runData.replayTime} />,
        Heartbeat: heartbeat && <Heartbeat at={heartbeat} showsText />,
        Model: node.model,
        Cost: usage && `${formatCost(usage.usd)} for ${usage.tokens.toLocaleString('en')} tokens`,
        Exit: node.exit && <code>{node.exit}</code>,
        Result: node.mark,
        'Child run': childRunId && <Link href={`/runs/${childRunId}`}>{shortId(childRunId)}</Link>,
        'Waits for': waitingFor?.signal && (
          <code>
            POST /api/runs/{runData.runId}/signals/{waitingFor.signal}
          </code>
        ),
        Ends: waitingFor?.until && <RelativeTime at={waitingFor.until} />,
      }}
    />
  );
}

function Attempts({
  runData,
  node,
  shown,
  onSelect,
}: NodeProps & { shown: Attempt; onSelect: (attempt: Attempt) => void }) {
  return (
    <Section title="Attempts">
      <div className="attempts">
        {node.attempts.map((attempt) => (
          <button
            key={attempt.number}
            type="button"
            aria-pressed={attempt.number === shown.number}
            onClick={() => onSelect(attempt)}
          >
            <StatusIcon status={attempt.error ? 'failed' : node.status} />
            <span>
              Attempt {attempt.number}
              {attempt.error && <span className="muted">{attempt.error}</span>}
            </span>
            <Elapsed from={attempt.startedAt} to={attempt.finishedAt ?? runData.replayTime} />
          </button>
        ))}
      </div>
    </Section>
  );
}

function NodeDetails({ runData, node }: NodeProps) {
  const [chosen, setChosen] = useState<number>();
  const last = node.attempts.at(-1);
  const attempt = node.attempts.find(({ number }) => number === chosen) ?? last;
  const { failure, assertions, output } = node;
  return (
    <>
      <div className="section">
        <NodeFacts runData={runData} node={node} />
        {node.notes.map((note, index) => (
          <p key={index} className="muted">
            {note}
          </p>
        ))}
      </div>
      {node.modelWait && (
        <Section title="Waiting">
          <Notice tone="warning">
            <pre>{node.modelWait}</pre>
          </Notice>
        </Section>
      )}
      {failure && (
        <Section title="Error" aside={<code>{failure.error_code}</code>}>
          <Notice tone={node.status === 'failed' ? 'error' : 'warning'}>
            <pre>{failure.error}</pre>
          </Notice>
        </Section>
      )}
      {attempt && node.attempts.length > 1 && (
        <Attempts
          runData={runData}
          node={node}
          shown={attempt}
          onSelect={(each) => setChosen(each === last ? undefined : each.number)}
        />
      )}
      {attempt && <Conversation attempt={attempt} />}
      {output !== undefined && !(attempt && output === answerOf(attempt)) && (
        <Section title="Output">
          <Value value={output} />
        </Section>
      )}
      {assertions && (
        <Section title="Assertions">
          {assertions.map(({ expression, passed }, index) => (
            <div key={index} className="assertion">
              <StatusIcon status={passed ? 'completed' : 'failed'} />
              <code>{expression}</code>
            </div>
          ))}
        </Section>
      )}
      {node.logs.length > 0 && <Logs lines={node.logs} />}
    </>
  );
}

interface Props {
  run: Run;
  runData: RunData;
  nodeId: string;
  onClose: () => void;
}

export function NodePanel({ run, runData, nodeId, onClose }: Props) {
  const [isResuming, setResuming] = useState(false);
  const head = useRef<HTMLDivElement>(null);
  // On a narrow screen, or under an approval, the panel opens out of sight.
  useEffect(() => {
    head.current?.scrollIntoView({ block: 'nearest' });
  }, []);
  const node = runData.trace.nodes.get(nodeId);
  // Undo nodes and the `~artifacts` node have "~" in their ids. They are not blocks, so a run cannot resume from them.
  const canResume =
    node &&
    runData.runId === run.id &&
    run.parent_run_id === null &&
    !isInProgress(run.status) &&
    !nodeId.includes('~');
  return (
    <>
      <div ref={head} className="panel-head">
        <BlockIcon type={node?.type ?? ''} />
        <h2 title={nodeId}>{nodeId}</h2>
        <StatusBadge status={node ? runData.trace.statusOf(node) : 'unreached'} />
        <Button variant="quiet" icon={X} label="Close the node" onClick={onClose} />
      </div>
      {node ? (
        <NodeDetails runData={runData} node={node} />
      ) : (
        <p className="section muted">The run has not reached this block.</p>
      )}
      {canResume && (
        <div className="section">
          <div className="actions">
            <Button icon={StepForward} requiredScope={scopeToControl(run)} onClick={() => setResuming(true)}>
              Resume from here
            </Button>
          </div>
        </div>
      )}
      {isResuming && (
        <ResumeOrRerunDialog run={run} mode="resume" from={nodeId} onClose={() => setResuming(false)} />
      )}
    </>
  );
}
