import type { Json } from './json.js';

/** Passing faults: retried unless a block's `retry.on` says otherwise. */
export const TRANSIENT_CODES = [
  'timeout',
  'rate_limit',
  'provider_error',
  'network_error',
  'worker_lost',
  'code_error',
  'exit_code',
  'http_error',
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
  'http_denied',
  'input_contract_violation',
  'internal_error',
  'interrupted',
  'limit_exceeded',
  'loop_exhausted',
  'max_steps',
  'mcp_denied',
  'model_refused',
  'moderation_flagged',
  'network_denied',
  'no_route',
  'not_configured',
  'provider_rejected',
  'secret_denied',
  'template_error',
  'upstream_failure',
  'workspace_lost',
] as const;

export type FailureCode = (typeof FAILURE_CODES)[number];

interface FailureDetails {
  retryAfterMs?: number;
  /** Its code is a passing one, but this case of it is not, as with an HTTP 404. */
  lasting?: boolean;
  process?: { exit_code: number; stderr: string };
  /** What the work gave all the same. */
  output?: Json;
}

/** Why an attempt, a node or a run failed. */
export class Failure extends Error {
  constructor(
    readonly code: FailureCode,
    message: string,
    readonly details: FailureDetails = {},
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
