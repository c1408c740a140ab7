import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { constants, mkdtempSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

// What Node calls a pipe to a child is a socket, and `echo > /dev/stderr` or `cat /dev/stdin` fails on one.

const BATCH = 48;

export interface Pipe {
  reader: number;
  writer: number;
}

const spare: Pipe[] = [];
let making: Promise<void> | undefined;

async function makeBatch(): Promise<void> {
  const directory = mkdtempSync(join(tmpdir(), 'pinrun-'));
  const paths = Array.from({ length: BATCH }, (_, index) => join(directory, String(index)));
  try {
    await promisify(execFile)('mkfifo', paths, { env: { PATH: '/usr/bin:/bin' } });
    for (const path of paths)
      spare.push({
        reader: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK),
        writer: openSync(path, constants.O_WRONLY),
      });
  } finally {
    making = undefined;
    rmSync(directory, { recursive: true });
  }
}

/** Both ends of a real pipe, which the caller must close. */
export async function takePipe(): Promise<Pipe> {
  for (;;) {
    const pipe = spare.pop();
    if (pipe) return pipe;
    await (making ??= makeBatch());
  }
}

/** The descriptor of a file without a name, open for reading. */
export function inputFile(content: string): number {
  const path = join(tmpdir(), `pinrun-${randomUUID()}`);
  try {
    writeFileSync(path, content, { flag: 'wx', mode: 0o600 });
    return openSync(path, 'r');
  } finally {
    rmSync(path, { force: true });
  }
}
