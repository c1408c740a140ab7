import { type AccessScope, PinrunError } from '#contracts';

/** The authenticated sender of a request, and the scopes that it has. */
export interface Identity {
  /** The token's name. Undefined for a local user, who has no named token. */
  name: string | undefined;
  scopes: readonly AccessScope[];
  /** Aborts when the identity loses its access, so that its open streams can be closed. */
  revoked: AbortSignal;
}

/** The `admin` scope includes all the others. */
export function hasScope({ scopes }: Identity, scope: AccessScope): boolean {
  return scopes.includes(scope) || scopes.includes('admin');
}

/** Throws unless the identity has at least one of the scopes. The error message begins with `subject`. */
export function requireScope(identity: Identity, anyOf: readonly AccessScope[], subject = 'This'): void {
  if (anyOf.some((scope) => hasScope(identity, scope))) return;
  throw new PinrunError(
    'FORBIDDEN',
    `${subject} needs the scope ${anyOf.join(' or ')}, which the token "${identity.name}" does not have.`,
  );
}
