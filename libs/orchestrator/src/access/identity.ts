import { type AccessScope, PinrunError } from '#contracts';

/** Who is asking. */
export interface Identity {
  /** A token's name. None for whoever is at this machine without one. */
  name: string | undefined;
  scopes: readonly AccessScope[];
  /** Aborts when it is revoked. */
  revoked: AbortSignal;
}

export function hasScope({ scopes }: Identity, scope: AccessScope): boolean {
  return scopes.includes(scope) || scopes.includes('admin');
}

/** Throws unless it has at least one of the scopes. */
export function requireScope(identity: Identity, anyOf: readonly AccessScope[], subject = 'This'): void {
  if (anyOf.some((scope) => hasScope(identity, scope))) return;
  throw new PinrunError(
    'FORBIDDEN',
    `${subject} needs the scope ${anyOf.join(' or ')}, which the token "${identity.name}" does not have.`,
  );
}
