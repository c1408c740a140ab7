import { createHash } from 'node:crypto';
import {
  type Attributes,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  TraceFlags,
  trace,
} from '@opentelemetry/api';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
} from '@opentelemetry/resources';
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  TraceIdRatioBasedSampler,
} from '@opentelemetry/sdk-trace-base';
import { type Run, type RunChange, type RunEvent, VERSION } from '#contracts';
import { childRunId } from '#engine';
import { endsRun, endedNodesOf } from './run-changes.js';

interface FinishedSpan {
  name: string;
  key: string;
  parent: string | undefined;
  from: number;
  to: number;
  attributes: Attributes;
  error: string | null | undefined;
  kind?: SpanKind;
}

function spanId(key: string): string {
  return createHash('sha256').update(key).digest('hex').slice(0, 16);
}

function callSpans({ id }: Run, { type, payload, at, id: eventId }: RunEvent): FinishedSpan[] {
  if (type !== 'model.called' && type !== 'tool.called') return [];
  const shared = {
    key: `call ${id} ${eventId}`,
    parent: `node ${id}:${payload.node_id}`,
    from: at - payload.duration_ms,
    to: at,
  };
  if (type === 'tool.called') {
    return [
      {
        ...shared,
        name: `execute_tool ${payload.name}`,
        error: payload.failed ? 'tool_error' : null,
        attributes: { 'gen_ai.operation.name': 'execute_tool', 'gen_ai.tool.name': payload.name },
      },
    ];
  }
  const [provider, ...rest] = payload.model.split('/');
  const attributes = {
    'gen_ai.operation.name': 'chat',
    'gen_ai.provider.name': provider === 'google' ? 'gcp.gemini' : provider,
    'gen_ai.request.model': rest.join('/'),
    'gen_ai.usage.input_tokens': payload.tokens.prompt,
    'gen_ai.usage.output_tokens': payload.tokens.completion,
    'pinrun.cost_usd': payload.cost_usd ?? undefined,
  };
  return [
    {
      ...shared,
      name: `chat ${rest.join('/')}`,
      kind: SpanKind.CLIENT,
      error: payload.error && 'model_error',
      attributes,
    },
  ];
}

/** Each attempt of a `workflow` block has a child, whose span needs a parent. The last one's is the block's own. */
function retriedCallerSpans({ run, nodes }: RunChange, { type, payload, at }: RunEvent): FinishedSpan[] {
  if (type !== 'node.retried') return [];
  const { node_id, attempt, error_code } = payload;
  const node = nodes.find((each) => each.node.node_id === node_id)?.node;
  if (node?.block_type !== 'workflow' || node.started_at === null) return [];
  return [
    {
      name: blockSpanName(node_id),
      key: `caller ${childRunId({ run, id: node_id }, attempt)}`,
      parent: `run ${run.id}`,
      from: Date.parse(node.started_at),
      to: at,
      attributes: { 'pinrun.node_id': node_id, 'pinrun.attempt': attempt },
      error: error_code,
    },
  ];
}

function blockSpanName(nodeId: string): string {
  return `block ${nodeId.replaceAll(/\[\d+\]/g, '')}`;
}

function buildSpans(change: RunChange): FinishedSpan[] {
  const { run } = change;
  const spans = change.events.flatMap((event) => [
    ...callSpans(run, event),
    ...retriedCallerSpans(change, event),
  ]);
  for (const {
    id,
    node_id,
    block_type,
    status,
    attempt,
    child_run_id,
    started_at,
    finished_at,
    error_code,
  } of endedNodesOf(change)) {
    if (started_at === null || finished_at === null) continue;
    const attributes = {
      'pinrun.node_id': node_id,
      'pinrun.block_type': block_type,
      'pinrun.status': status,
      'pinrun.attempt': attempt,
    };
    const key = child_run_id === null ? `node ${id}` : `caller ${child_run_id}`;
    spans.push({
      name: blockSpanName(node_id),
      key,
      parent: `run ${run.id}`,
      from: Date.parse(started_at),
      to: Date.parse(finished_at),
      attributes,
      error: error_code,
    });
  }
  if (!endsRun(change) || run.finished_at === null) return spans;
  const attributes = {
    'pinrun.workflow_id': run.workflow_id,
    'pinrun.commit_sha': run.commit_sha,
    'pinrun.source': run.source,
    'pinrun.status': run.status,
  };
  const parent = run.depth > 0 ? `caller ${run.id}` : undefined;
  return [
    ...spans,
    {
      name: `run ${run.workflow_id}`,
      key: `run ${run.id}`,
      parent,
      from: Date.parse(run.created_at),
      to: Date.parse(run.finished_at),
      attributes,
      error: run.fail_reason,
    },
  ];
}

/**
 * Sends a span when its work has ended and is on disk. The ids follow from the run's, so a trace stays whole across
 * pauses, restarts and servers, with nothing kept in memory.
 */
export class TraceExporter {
  private readonly provider: BasicTracerProvider;
  private nextIds = { traceId: '', spanId: '' };

  /** The libraries read their `OTEL_*` variables from this process's own. */
  constructor() {
    const { OTEL_TRACES_SAMPLER: sampler = '', OTEL_TRACES_SAMPLER_ARG: ratio = '1' } = process.env;
    this.provider = new BasicTracerProvider({
      resource: defaultResource()
        .merge(resourceFromAttributes({ 'service.name': 'pinrun', 'service.version': VERSION }))
        .merge(detectResources({ detectors: [envDetector] })),
      // By the trace's id alone, as a span is sent before its parent is.
      sampler: new TraceIdRatioBasedSampler(
        sampler.endsWith('always_off') ? 0 : sampler.endsWith('traceidratio') ? Number(ratio) : 1,
      ),
      idGenerator: { generateTraceId: () => this.nextIds.traceId, generateSpanId: () => this.nextIds.spanId },
      spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())],
    });
  }

  record(change: RunChange): void {
    const { id, root_run_id } = change.run;
    const traceId = (root_run_id ?? id).replaceAll('-', '');
    for (const { name, key, parent, from, to, attributes, error, kind } of buildSpans(change)) {
      this.nextIds = { traceId, spanId: spanId(key) };
      const context =
        parent === undefined
          ? ROOT_CONTEXT
          : trace.setSpanContext(ROOT_CONTEXT, {
              traceId,
              spanId: spanId(parent),
              traceFlags: TraceFlags.SAMPLED,
            });
      const span = this.provider
        .getTracer('pinrun')
        .startSpan(
          name,
          { kind, startTime: new Date(from), attributes: { ...attributes, 'pinrun.run_id': id } },
          context,
        );
      if (error) span.setAttribute('error.type', error).setStatus({ code: SpanStatusCode.ERROR });
      span.end(new Date(to));
    }
  }

  async close(): Promise<void> {
    await this.provider.shutdown().catch(() => undefined);
  }
}
