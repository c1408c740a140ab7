import { createHash } from 'node:crypto';

/** Returns the first 132 bits of the SHA-256 of a value's JSON, in base64url. */
export function hashOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('base64url').slice(0, 22);
}

/** Derives a UUID from a name. The same name always has the same UUID, which is as hard to guess as the name. */
export function uuidFromName(name: string): string {
  const hex = createHash('sha256').update(name).digest('hex');
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-4${hex.slice(12, 15)}-8${hex.slice(15, 18)}-${hex.slice(18, 30)}`;
}
