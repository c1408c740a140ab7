import { StepForward, X } from 'lucide-react';
import { useEffect, useRef, useState } from 'react';
import { Link } from 'wouter';
import type { Run } from '#contracts';
import { scopeToSteer } from '../api/session.js';
import { formatCost, shortId } from '../format.js';
import { BlockIcon } from '../graph/block-icon.js';
import { Button } from '../ui/button.js';
import { Heartbeat } from '../ui/heartbeat.js';
import { Facts, Section } from '../ui/page.js';
import { Notice } from '../ui/states.js';
import { StatusBadge, StatusIcon, isUnderWay } from '../ui/status.js';
import { Elapsed, When } from '../ui/time.js';
import { Value } from '../ui/value.js';
import { AgainDialog } from './again-dialog.js';
import { Conversation, answerOf } from './conversation.js';
import { Logs } from './logs.js';
import { type Source, heartbeatOf, usageOf } from './sources.js';
import type { Attempt, NodeTrace } from './trace.js';

interface NodeProps {
  source: Source;
  node: NodeTrace;
}

function NodeFacts({ source, node }: NodeProps) {
  const usage = usageOf(source, node);
  const heartbeat = heartbeatOf(source, node);
  const { startedAt, childRunId, awaits } = node;
  return (
    <Facts
      facts={{
        Type: node.type,
        Time: startedAt && <Elapsed from={startedAt} to={node.finishedAt ?? source.frozenAt} />,
        Heartbeat: heartbeat && <Heartbeat at={heartbeat} inWords />,
        Model: node.model,
        Cost: usage && `${formatCost(usage.usd)} for ${usage.tokens.toLocaleString('en')} tokens`,
        Exit: node.exit && <code>{node.exit}</code>,
        Result: node.mark,
        'Child run': childRunId && <Link href={`/runs/${childRunId}`}>{shortId(childRunId)}</Link>,
        'Waits for': awaits?.signal && (
          <code>
            POST /api/runs/{source.runId}/signals/{awaits.signal}
          </code>
        ),
        Ends: awaits?.until && <When at={awaits.until} />,
      }}
    />
  );
}

function Attempts({
  source,
  node,
  shown,
  show,
}: NodeProps & { shown: Attempt; show: (attempt: Attempt) => void }) {
  return (
    <Section title="Attempts">
      <div className="attempts">
        {node.attempts.map((attempt) => (
          <button
            key={attempt.number}
            type="button"
            aria-pressed={attempt.number === shown.number}
            onClick={() => show(attempt)}
          >
            <StatusIcon status={attempt.fault ? 'failed' : node.status} />
            <span>
              Attempt {attempt.number}
              {attempt.fault && <span className="muted">{attempt.fault}</span>}
            </span>
            <Elapsed from={attempt.startedAt} to={attempt.finishedAt ?? source.frozenAt} />
          </button>
        ))}
      </div>
    </Section>
  );
}

function NodeDetails({ source, node }: NodeProps) {
  const [chosen, setChosen] = useState<number>();
  const last = node.attempts.at(-1);
  const attempt = node.attempts.find(({ number }) => number === chosen) ?? last;
  const { failure, assertions, output } = node;
  return (
    <>
      <div className="section">
        <NodeFacts source={source} node={node} />
        {node.notes.map((note, index) => (
          <p key={index} className="muted">
            {note}
          </p>
        ))}
      </div>
      {failure && (
        <Section title="Error" aside={<code>{failure.error_code}</code>}>
          <Notice tone={node.status === 'failed' ? 'error' : 'warning'}>
            <pre>{failure.error}</pre>
          </Notice>
        </Section>
      )}
      {attempt && node.attempts.length > 1 && (
        <Attempts
          source={source}
          node={node}
          shown={attempt}
          show={(each) => setChosen(each === last ? undefined : each.number)}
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
  source: Source;
  nodeId: string;
  onClose: () => void;
}

export function NodePanel({ run, source, nodeId, onClose }: Props) {
  const [isResuming, setResuming] = useState(false);
  const head = useRef<HTMLDivElement>(null);
  // On a narrow screen, or under an approval, the panel opens out of sight.
  useEffect(() => {
    head.current?.scrollIntoView({ block: 'nearest' });
  }, []);
  const node = source.trace.nodes.get(nodeId);
  // An undo and the keeping of artifacts are nodes, but no blocks to resume from.
  const canResume =
    node &&
    source.runId === run.id &&
    run.parent_run_id === null &&
    !isUnderWay(run.status) &&
    !nodeId.includes('~');
  return (
    <>
      <div ref={head} className="panel-head">
        <BlockIcon type={node?.type ?? ''} />
        <h2 title={nodeId}>{nodeId}</h2>
        <StatusBadge status={node ? source.trace.statusOf(node) : 'unreached'} />
        <Button look="quiet" icon={X} label="Close the node" onClick={onClose} />
      </div>
      {node ? (
        <NodeDetails source={source} node={node} />
      ) : (
        <p className="section muted">The run has not reached this block.</p>
      )}
      {canResume && (
        <div className="section">
          <div className="actions">
            <Button icon={StepForward} needs={scopeToSteer(run)} onClick={() => setResuming(true)}>
              Resume from here
            </Button>
          </div>
        </div>
      )}
      {isResuming && <AgainDialog run={run} how="resume" from={nodeId} onClose={() => setResuming(false)} />}
    </>
  );
}
