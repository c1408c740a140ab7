import { chmodSync, readFileSync } from 'node:fs';
import { build } from 'esbuild';

const DIRECTORY = 'dist/bin';

/**
 * The package's `dependencies` are those that load a binary or a thread from their own folder. All other libraries
 * are bundled: an install is then small, and a start does not read thousands of files.
 */
const INSTALLED = Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).dependencies);

/** Libraries name these for features that Pinrun does not use. */
const UNUSED = [
  '@fastify/multipart',
  '@fastify/view',
  '@nestjs/microservices',
  '@nestjs/platform-express',
  '@nestjs/websockets',
  'class-transformer',
  'class-validator',
  'ioredis',
  'msgpackr-extract',
  'pg-native',
];

/** Chunks do not keep the order of imports, and a decorator needs this one first. @type {import('esbuild').Plugin} */
const metadataFirst = {
  name: 'metadata-first',
  setup: (bundler) =>
    bundler.onLoad({ filter: /@nestjs.common.decorators.+\.js$/ }, ({ path }) => ({
      contents: `import 'reflect-metadata';${readFileSync(path, 'utf8')}`,
    })),
};

/** @type {import('esbuild').BuildOptions[]} */
const PROGRAMS = [
  // In chunks, so that a command loads only what it uses.
  {
    entryPoints: { pinrun: 'dist/apps/cli/src/main.js' },
    outdir: DIRECTORY,
    format: 'esm',
    splitting: true,
    // This shortens every start. Names stay, for stack traces.
    minifyWhitespace: true,
    lineLimit: 200,
    banner: {
      js: "import { createRequire as requireAt } from 'node:module'; const require = requireAt(import.meta.url);",
    },
    plugins: [metadataFirst],
  },
  // One file, so that the sandbox needs nothing else mounted.
  { entryPoints: ['dist/apps/worker-harness/src/main.js'], outfile: `${DIRECTORY}/worker-harness.cjs` },
  // These too are started by their paths.
  {
    entryPoints: [
      'dist/libs/executors/src/agent/relay.js',
      'dist/libs/executors/src/blocks/javascript-thread.js',
    ],
    outdir: DIRECTORY,
    entryNames: '[name]',
    format: 'esm',
  },
  {
    entryPoints: ['dist/apps/cli/src/commands/validate.js'],
    outfile: `${DIRECTORY}/validate.cjs`,
    minify: true,
    mainFields: ['module', 'main'],
  },
];

/** Bundles the compiled source into `dist/bin`. Gives the path of every file that went in. */
export async function bundlePrograms() {
  const results = await Promise.all(
    PROGRAMS.map((program) =>
      build({
        ...program,
        bundle: true,
        platform: 'node',
        target: 'node20',
        logLevel: 'error',
        external: [...INSTALLED, ...UNUSED],
        metafile: true,
      }),
    ),
  );
  chmodSync(`${DIRECTORY}/pinrun.js`, 0o755);
  return results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
}
