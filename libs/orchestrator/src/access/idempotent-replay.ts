import { PinrunError, type Run } from '#contracts';
import { type Identity, hasScope, isStarterOf } from './identity.js';

/**
 * Throws unless a request may be answered with the run that its idempotency key has already started. The error names
 * the run only to the token that started it, or to one with `read`.
 */
export function requireReplayable(run: Run, isSameRequest: boolean, identity: Identity | undefined): void {
  const mayKnowRun = !identity || hasScope(identity, 'read') || isStarterOf(identity, run);
  if (isSameRequest && mayKnowRun) return;
  throw new PinrunError(
    'IDEMPOTENCY_CONFLICT',
    `This Idempotency-Key started ${mayKnowRun ? `run ${run.id}` : 'a run'} with other inputs, or for another token; send a new key.`,
    { details: { run_id: mayKnowRun ? run.id : null } },
  );
}
