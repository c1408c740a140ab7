// An empty file in the data directory says that the last server there stopped cleanly. Without it, `CrashGuard` takes
// care with older runs. A new directory counts as a crash, as a container may get one at each start.

import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const FILE = 'stopped';

export function wasStoppedCleanly(dataDirectory: string): boolean {
  return existsSync(join(dataDirectory, FILE));
}

export function clearCleanStop(dataDirectory: string): void {
  rmSync(join(dataDirectory, FILE), { force: true });
}

export function recordCleanStop(dataDirectory: string): void {
  try {
    writeFileSync(join(dataDirectory, FILE), '');
  } catch {
    // The disk may be full. The next server then takes more care than it needs to, which does no harm.
  }
}
