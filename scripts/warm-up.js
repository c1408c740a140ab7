// The build runs this script to save V8's bytecode for the chunks in dist/bin. V8 compiles a function when it is first
// called, so the script loads every chunk, and then runs the `pinrun` command that its arguments name.
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const CHUNKS = fileURLToPath(new URL('../dist/bin', import.meta.url));
/** These are programs, which start when they are loaded. */
const PROGRAMS = ['main.cjs', 'worker-harness.cjs'];

const { ChunkLoader } = await import(new URL('../dist/apps/cli/src/chunk-loader.js', import.meta.url).href);
const loader = new ChunkLoader(CHUNKS);
for (const name of readdirSync(CHUNKS))
  if (name.endsWith('.cjs') && !PROGRAMS.includes(name)) loader.load(name);
process.on('exit', () => loader.saveBytecode());
loader.load('main.cjs');
