import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const require = createRequire(import.meta.url);
const ROOT = dirname(require.resolve('#package.json'));

/** Where a file of Pinrun's own is. It holds from the source, the compiled modules and the bundle alike. */
export function packageFile(path: string): string {
  return join(ROOT, path);
}
