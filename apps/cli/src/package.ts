import { fileURLToPath } from 'node:url';

/** Pinrun's own directory, seen from the built code. */
export const PACKAGE_ROOT = fileURLToPath(new URL('../../../../', import.meta.url));
