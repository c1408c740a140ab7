import type { Logger } from 'pino';
import type { RunChange } from '#contracts';
import { endsRun, durationSecondsOf } from './run-changes.js';

/** Logs a line when a run ends, is recovered or retries or suspends a node. Inputs, outputs and prompts are never logged. */
export function logRunChange(log: Logger, change: RunChange): void {
  const {
    id: run_id,
    workflow_id,
    correlation_id,
    status,
    source,
    commit_sha,
    started_by,
    fail_reason,
    total_cost_usd,
  } = change.run;
  for (const { type, payload } of change.events) {
    if (type === 'run.recovered') log.info({ run_id, workflow_id }, 'A run was recovered');
    if (type === 'node.retried' || type === 'node.suspended')
      log.info({ run_id, workflow_id, node_id: payload.node_id }, payload.message);
  }
  if (!endsRun(change)) return;
  log.info(
    {
      run_id,
      workflow_id,
      correlation_id,
      status,
      source,
      commit_sha,
      started_by,
      fail_reason,
      total_cost_usd,
      seconds: durationSecondsOf(change.run),
    },
    'A run ended',
  );
}
