/** Passing faults: retried unless a block's `retry.on` says otherwise. */
export const TRANSIENT_CODES = [
  'timeout',
  'rate_limit',
  'provider_error',
  'network_error',
  'worker_lost',
  'code_error',
] as const;

/** All that `retry.on` may list. */
export const RETRYABLE_CODES = [
  ...TRANSIENT_CODES,
  'output_contract_violation',
  'child_failed',
  'gate_failed',
] as const;

export const FAILURE_CODES = [
  ...RETRYABLE_CODES,
  'approval_rejected',
  'budget_exceeded',
  'grant_refused',
  'input_contract_violation',
  'internal_error',
  'interrupted',
  'limit_exceeded',
  'loop_exhausted',
  'model_refused',
  'moderation_flagged',
  'no_route',
  'not_configured',
  'provider_rejected',
  'template_error',
  'upstream_failure',
] as const;

export type FailureCode = (typeof FAILURE_CODES)[number];

/** Why an attempt, a node or a run failed. */
export class Failure extends Error {
  constructor(
    readonly code: FailureCode,
    message: string,
    readonly retryAfterMs?: number,
  ) {
    super(message);
  }
}

/** Gives back the `Failure` that the work throws. Any other error is a bug, and goes on up. */
export function orFailure<T>(work: () => T): T | Failure {
  try {
    return work();
  } catch (error) {
    if (error instanceof Failure) return error;
    throw error;
  }
}
