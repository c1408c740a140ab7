import { ChevronRight } from 'lucide-react';
import type { EventFrame } from '#client';
import type { EventPayload } from '#contracts';
import { formatDuration } from '../format.js';
import { Section } from '../ui/page.js';
import { Notice } from '../ui/states.js';
import { StatusIcon } from '../ui/status.js';
import { NamedValue, Value } from '../ui/value.js';
import type { Attempt } from './trace.js';

const WITHHELD = 'This block is moderated, so only its output is shown.';

function modelCalls({ calls }: Attempt): EventPayload<'model.called'>[] {
  return calls.flatMap((call) => (call.type === 'model.called' ? [call.payload] : []));
}

/** Returns an attempt's answer so far. The text of a call that also calls tools does not count as the answer. */
export function answerOf(attempt: Attempt): string {
  const answer = modelCalls(attempt).at(-1)?.answer;
  return attempt.streamed || (answer && !answer.tool_calls?.length ? answer.text : '');
}

function ToolCall({ call }: { call: Extract<EventFrame, { type: 'tool.called' }>['payload'] }) {
  return (
    <details className="tool-call">
      <summary>
        <ChevronRight />
        <StatusIcon status={call.failed ? 'failed' : 'completed'} />
        <code>{call.name}</code>
        <span className="muted">{formatDuration(call.duration_ms)}</span>
      </summary>
      {call.withheld ? (
        <p className="muted">{WITHHELD}</p>
      ) : (
        <>
          <NamedValue name="Arguments" value={call.arguments} />
          <NamedValue name="Result" value={call.result} />
        </>
      )}
    </details>
  );
}

/** Shows one attempt's prompt, tool calls and answer. */
export function Conversation({ attempt }: { attempt: Attempt }) {
  const calls = modelCalls(attempt);
  const messages = calls.find(({ request }) => request.messages.length > 0)?.request.messages ?? [];
  const last = calls.at(-1);
  const answer = answerOf(attempt);
  const steps = attempt.calls.flatMap(({ type, payload, event_id }) => {
    if (type === 'tool.called') return [<ToolCall key={event_id} call={payload} />];
    const commentary = payload.answer?.tool_calls?.length && payload.answer.text;
    return commentary ? [<Value key={event_id} value={commentary} />] : [];
  });
  return (
    <>
      {(last || answer) && (
        <Section title="Prompt">
          {!last && <p className="muted">It is recorded with the answer, when the call ends.</p>}
          {messages.map(({ role, content }, index) =>
            messages.length > 1 ? (
              <NamedValue key={index} name={role} value={content} />
            ) : (
              <Value key={index} value={content} />
            ),
          )}
        </Section>
      )}
      {steps.length > 0 && <Section title="Tool calls">{steps}</Section>}
      {(answer || last?.withheld) && (
        <Section title="Answer">
          {answer ? (
            <Value value={answer} isStreaming={attempt.streamed !== '' && attempt.finishedAt === undefined} />
          ) : (
            <p className="muted">{WITHHELD}</p>
          )}
          {last?.answer?.truncated && (
            <Notice tone="warning">
              The token limit cut this answer off. Raise <code>max_tokens</code> for the rest.
            </Notice>
          )}
        </Section>
      )}
    </>
  );
}
