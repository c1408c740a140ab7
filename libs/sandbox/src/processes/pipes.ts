import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { constants, mkdtempSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

// Real pipes and files for a child's standard streams. Node's 'pipe' option creates a socket, on which `echo >
// /dev/stderr` and `cat /dev/stdin` fail.

/** Node cannot create a real pipe, so `mkfifo` is run. One run creates this many, to spread its cost. */
const BATCH_SIZE = 48;

export interface Pipe {
  reader: number;
  writer: number;
}

const sparePipes: Pipe[] = [];
let pendingBatch: Promise<void> | undefined;

async function createBatch(): Promise<void> {
  const directory = mkdtempSync(join(tmpdir(), 'pinrun-'));
  const paths = Array.from({ length: BATCH_SIZE }, (_, index) => join(directory, String(index)));
  try {
    await promisify(execFile)('mkfifo', paths, { env: { PATH: '/usr/bin:/bin' } });
    for (const path of paths)
      sparePipes.push({
        reader: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK),
        writer: openSync(path, constants.O_WRONLY),
      });
  } finally {
    pendingBatch = undefined;
    rmSync(directory, { recursive: true });
  }
}

/** Returns the file descriptors of both ends of a real pipe. The caller must close them. */
export async function takePipe(): Promise<Pipe> {
  for (;;) {
    const pipe = sparePipes.pop();
    if (pipe) return pipe;
    pendingBatch ??= createBatch();
    await pendingBatch;
  }
}

/** Writes `content` to a temporary file, opens it for reading and unlinks it. The caller must close the descriptor. */
export function openInputFile(content: string): number {
  const path = join(tmpdir(), `pinrun-${randomUUID()}`);
  try {
    writeFileSync(path, content, { flag: 'wx', mode: 0o600 });
    return openSync(path, 'r');
  } finally {
    rmSync(path, { force: true });
  }
}
