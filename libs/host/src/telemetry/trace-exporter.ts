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
import { type RunChange, type RunEvent, type RunHeader, VERSION } from '#contracts';
import { childRunId } from '#engine';
import { endsRun, endedNodesOf } from './run-changes.js';

interface FinishedSpan {
  name: string;
  /** Identifies the span. Its id is a hash of this key, so a child can name a parent that has not been sent yet. */
  key: string;
  parentKey: string | undefined;
  startedAt: number;
  endedAt: number;
  attributes: Attributes;
  error: string | null | undefined;
  kind?: SpanKind;
}

function spanIdOf(key: string): string {
  return createHash('sha256').update(key).digest('hex').slice(0, 16);
}

/** Returns the span for a model call or a tool call, and no span for any other event. */
function callSpans({ id }: RunHeader, { type, payload, at, id: eventId }: RunEvent): FinishedSpan[] {
  if (type !== 'model.called' && type !== 'tool.called') return [];
  const shared = {
    key: `call ${id} ${eventId}`,
    parentKey: `node ${id}:${payload.node_id}`,
    startedAt: at - payload.duration_ms,
    endedAt: at,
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
  const [provider, ...modelParts] = payload.model.split('/');
  const modelName = modelParts.join('/');
  const attributes = {
    'gen_ai.operation.name': 'chat',
    'gen_ai.provider.name': provider === 'google' ? 'gcp.gemini' : provider,
    'gen_ai.request.model': modelName,
    'gen_ai.usage.input_tokens': payload.tokens.prompt,
    'gen_ai.usage.output_tokens': payload.tokens.completion,
    'pinrun.cost_usd': payload.cost_usd ?? undefined,
  };
  return [
    {
      ...shared,
      name: `chat ${modelName}`,
      kind: SpanKind.CLIENT,
      error: payload.error && 'model_error',
      attributes,
    },
  ];
}

/**
 * Returns a span for an attempt of a `workflow` block that is being retried. Each attempt starts a child run, whose span
 * needs a parent. For the last attempt, that parent is the span of the block itself.
 */
function retriedCallerSpans({ run, nodes }: RunChange, { type, payload, at }: RunEvent): FinishedSpan[] {
  if (type !== 'node.retried') return [];
  const { node_id, attempt, error_code } = payload;
  const node = nodes.find((each) => each.node.node_id === node_id)?.node;
  if (node?.block_type !== 'workflow' || node.started_at === null) return [];
  return [
    {
      name: blockSpanName(node_id),
      key: `caller ${childRunId({ run, id: node_id }, attempt)}`,
      parentKey: `run ${run.id}`,
      startedAt: Date.parse(node.started_at),
      endedAt: at,
      attributes: { 'pinrun.node_id': node_id, 'pinrun.attempt': attempt },
      error: error_code,
    },
  ];
}

/** Leaves out loop indexes, so that all of a block's iterations have the same span name. */
function blockSpanName(nodeId: string): string {
  return `block ${nodeId.replaceAll(/\[\d+\]/g, '')}`;
}

/** Returns the spans of the calls, the nodes and the run that end in a change. */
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
    // The span of a `workflow` block is keyed by its child run, so that the child can find its parent from its own id.
    const key = child_run_id === null ? `node ${id}` : `caller ${child_run_id}`;
    spans.push({
      name: blockSpanName(node_id),
      key,
      parentKey: `run ${run.id}`,
      startedAt: Date.parse(started_at),
      endedAt: Date.parse(finished_at),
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
  const parentKey = run.depth > 0 ? `caller ${run.id}` : undefined;
  return [
    ...spans,
    {
      name: `run ${run.workflow_id}`,
      key: `run ${run.id}`,
      parentKey,
      startedAt: Date.parse(run.created_at),
      endedAt: Date.parse(run.finished_at),
      attributes,
      error: run.fail_reason,
    },
  ];
}

/** Returns the share of traces to send, from the standard variables. */
function readSamplingRatio(): number {
  const { OTEL_TRACES_SAMPLER: sampler = '', OTEL_TRACES_SAMPLER_ARG: ratio = '1' } = process.env;
  if (sampler.endsWith('always_off')) return 0;
  return sampler.endsWith('traceidratio') ? Number(ratio) : 1;
}

/**
 * Exports OpenTelemetry spans for the changes that `startTracing` passes on from the store, so a span is sent when its
 * work has ended and is on disk. Trace and span ids are derived from run ids. A trace therefore stays whole across
 * pauses, restarts and servers, with nothing kept in memory.
 */
export class TraceExporter {
  private readonly provider: BasicTracerProvider;
  /** The ids for the span that is about to start. The SDK takes ids only from its `idGenerator`, which returns these. */
  private nextIds = { traceId: '', spanId: '' };

  /** The OpenTelemetry libraries read their `OTEL_*` variables from `process.env`. */
  constructor() {
    this.provider = new BasicTracerProvider({
      resource: defaultResource()
        .merge(resourceFromAttributes({ 'service.name': 'pinrun', 'service.version': VERSION }))
        .merge(detectResources({ detectors: [envDetector] })),
      // Sampling depends only on the trace id, and not on the parent span, because a span is sent before its parent.
      sampler: new TraceIdRatioBasedSampler(readSamplingRatio()),
      idGenerator: { generateTraceId: () => this.nextIds.traceId, generateSpanId: () => this.nextIds.spanId },
      spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())],
    });
  }

  record(change: RunChange): void {
    const { id, root_run_id } = change.run;
    const traceId = (root_run_id ?? id).replaceAll('-', '');
    for (const { name, key, parentKey, startedAt, endedAt, attributes, error, kind } of buildSpans(change)) {
      this.nextIds = { traceId, spanId: spanIdOf(key) };
      const context =
        parentKey === undefined
          ? ROOT_CONTEXT
          : trace.setSpanContext(ROOT_CONTEXT, {
              traceId,
              spanId: spanIdOf(parentKey),
              traceFlags: TraceFlags.SAMPLED,
            });
      const span = this.provider
        .getTracer('pinrun')
        .startSpan(
          name,
          { kind, startTime: new Date(startedAt), attributes: { ...attributes, 'pinrun.run_id': id } },
          context,
        );
      if (error) span.setAttribute('error.type', error).setStatus({ code: SpanStatusCode.ERROR });
      span.end(new Date(endedAt));
    }
  }

  async close(): Promise<void> {
    await this.provider.shutdown().catch(() => undefined);
  }
}
