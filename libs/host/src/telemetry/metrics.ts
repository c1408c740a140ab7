import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { RunChange } from '#contracts';
import type { TaskRunner } from '#executors';
import type { Store } from '#store';
import { endsRun, endedNodesOf, durationSecondsOf } from './run-changes.js';

const DURATION_BUCKETS_SECONDS = [0.01, 0.1, 1, 5, 15, 60, 300, 3600, 86_400];
const COMMIT_BUCKETS_SECONDS = [0.0005, 0.002, 0.01, 0.05, 0.25, 1];

/**
 * The Prometheus metrics for `GET /metrics`. They describe only this server's work, mostly from the changes that it
 * commits. The exception is `pinrun_runs`, which counts the runs of the whole store.
 */
export class Metrics {
  private readonly registry = new Registry();
  private readonly runDuration = this.histogram(
    'run_duration_seconds',
    'Runs that ended',
    ['workflow', 'source', 'status'],
    DURATION_BUCKETS_SECONDS,
  );
  private readonly queueWait = this.histogram(
    'queue_wait_seconds',
    'From the creation of a root run to its start',
    [],
    DURATION_BUCKETS_SECONDS,
  );
  private readonly blockDuration = this.histogram(
    'block_duration_seconds',
    'Nodes that ended',
    ['type', 'status'],
    DURATION_BUCKETS_SECONDS,
  );
  private readonly commitDuration = this.histogram(
    'commit_duration_seconds',
    'Transactions of the store',
    [],
    COMMIT_BUCKETS_SECONDS,
  );
  private readonly retries = this.counter('retries_total', 'Attempts that were tried again', ['error_code']);
  private readonly tokens = this.counter('tokens_total', 'Tokens of model calls', ['model', 'kind']);
  private readonly cost = this.counter('cost_usd_total', 'Cost of model calls that have a price', ['model']);
  private readonly unpricedCalls = this.counter('unpriced_calls_total', 'Model calls that have none', [
    'model',
  ]);
  private readonly unfinishedRuns = new Gauge({
    name: 'pinrun_runs',
    help: 'Unfinished root runs',
    labelNames: ['status'],
    registers: [this.registry],
  });
  private readonly blocksInFlight = new Gauge({
    name: 'pinrun_blocks',
    help: 'Blocks that are working, or wait for room',
    labelNames: ['state'],
    registers: [this.registry],
  });

  constructor(
    private readonly store: Store,
    private readonly runner: TaskRunner,
  ) {
    store
      .on('committed', (change) => this.record(change))
      .on('synced', (seconds) => this.commitDuration.observe(seconds));
  }

  /** Updates the gauges, and returns all metrics in Prometheus's text format. */
  async render(): Promise<string> {
    for (const status of ['pending', 'running', 'paused'] as const)
      this.unfinishedRuns.set({ status }, await this.store.runs.countRoots(status));
    for (const [state, count] of Object.entries(this.runner.load)) this.blocksInFlight.set({ state }, count);
    return this.registry.metrics();
  }

  private record(change: RunChange): void {
    const { run } = change;
    // A simulation gets no workflow label: a draft may have any name, and each new label value stays in memory forever.
    if (endsRun(change))
      this.runDuration.observe(
        {
          workflow: run.source === 'simulation' ? '' : run.workflow_id,
          source: run.source,
          status: run.status,
        },
        durationSecondsOf(run),
      );
    for (const node of endedNodesOf(change))
      this.blockDuration.observe({ type: node.block_type, status: node.status }, durationSecondsOf(node));
    for (const { type, payload, at } of change.events) {
      if (type === 'run.started' && run.depth === 0)
        this.queueWait.observe((at - Date.parse(run.created_at)) / 1000);
      if (type === 'node.retried') this.retries.inc({ error_code: payload.error_code });
      if (type !== 'model.called' || (payload.tokens.total === 0 && payload.cost_usd === 0)) continue;
      const { model, tokens, cost_usd } = payload;
      for (const kind of ['prompt', 'completion'] as const) this.tokens.inc({ model, kind }, tokens[kind]);
      if (cost_usd === null) this.unpricedCalls.inc({ model }, 1);
      else this.cost.inc({ model }, cost_usd);
    }
  }

  private counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: `pinrun_${name}`, help, labelNames, registers: [this.registry] });
  }

  private histogram(name: string, help: string, labelNames: string[], buckets: number[]): Histogram {
    return new Histogram({ name: `pinrun_${name}`, help, labelNames, buckets, registers: [this.registry] });
  }
}
