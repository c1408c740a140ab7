import { closeSync, existsSync, fstatSync, openSync, readSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Script } from 'node:vm';

/** Enough for the largest chunk, so that the buffer is allocated once. */
const MIN_BUFFER_BYTES = 2 << 20;

/**
 * Loads the CommonJS chunks of the bundled `pinrun` command. Compiling them would take much of each start, so the build
 * saves V8's bytecode beside each chunk (see scripts/warm-up.js). V8 ignores bytecode that another version wrote, or
 * that was written under other flags, and compiles the source instead.
 */
export class ChunkLoader {
  private readonly chunks = new Map<string, { script: Script; module: { exports: unknown } }>();
  private buffer = Buffer.alloc(0);

  constructor(private readonly directory: string) {}

  /** Runs a chunk, unless it has run before, and returns its exports. */
  load(name: string): unknown {
    const path = join(this.directory, name);
    const loaded = this.chunks.get(path);
    if (loaded) return loaded.module.exports;

    const source = this.read(path).toString();
    const script = new Script(`(function (module, exports, require, __filename) {${source}\n})`, {
      filename: path,
      cachedData: existsSync(`${path}.cache`) ? this.read(`${path}.cache`) : undefined,
    });
    const module = { exports: {} };
    const requireInstalled = createRequire(path);
    const require = (id: string): unknown => (id.startsWith('./') ? this.load(id) : requireInstalled(id));
    this.chunks.set(path, { script, module });
    try {
      script.runInThisContext()(module, module.exports, require, path);
    } catch (error) {
      this.chunks.delete(path);
      throw error;
    }
    return module.exports;
  }

  /** Saves the bytecode of each loaded chunk, with that of every function that has run so far. */
  saveBytecode(): void {
    for (const [path, { script }] of this.chunks) writeFileSync(`${path}.cache`, script.createCachedData());
  }

  /** Reads a file into a buffer that the next call overwrites. Fresh memory for each file would slow the start. */
  private read(path: string): Buffer {
    const file = openSync(path, 'r');
    try {
      const { size } = fstatSync(file);
      if (size > this.buffer.length) this.buffer = Buffer.allocUnsafeSlow(Math.max(size, MIN_BUFFER_BYTES));
      let filled = 0;
      for (let count = 1; count > 0 && filled < size; filled += count)
        count = readSync(file, this.buffer, filled, size - filled, null);
      return this.buffer.subarray(0, filled);
    } finally {
      closeSync(file);
    }
  }
}
