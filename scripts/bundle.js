import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { build, transform } from 'esbuild';
import { importReflectMetadata, omitUnusedCode, useValidateBundle } from './bundle-plugins.js';

const OUT = 'dist/bin';

/**
 * The package's `dependencies` are those that load a binary or a thread from their own folder. All other libraries
 * are bundled: an install is then small, and a start does not read thousands of files.
 */
const INSTALLED_PACKAGES = Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).dependencies);

/** Optional packages that our dependencies import for features that Pinrun does not use. */
const UNUSED_PACKAGES = [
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

/** What all bundles for Node have in common. @satisfies {import('esbuild').BuildOptions} */
const FOR_NODE = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  logLevel: 'error',
  external: [...INSTALLED_PACKAGES, ...UNUSED_PACKAGES],
  metafile: true,
};

/** The parts of the `pinrun` command that are one file each. @type {import('esbuild').BuildOptions[]} */
const COMMAND_LINE = [
  { entryPoints: ['dist/apps/cli/src/launcher.js'], outfile: `${OUT}/pinrun.js`, format: 'esm' },
  // Editors and commit hooks call `validate` often, so its bundle holds nothing that only other commands need.
  {
    entryPoints: ['dist/apps/cli/src/commands/validate.js'],
    outfile: `${OUT}/validate.cjs`,
    minify: true,
    mainFields: ['module', 'main'],
  },
];

/** The processes and threads that the server starts by their paths. @type {import('esbuild').BuildOptions[]} */
const CHILD_PROGRAMS = [
  // The worker is one file, so that the sandbox needs nothing else mounted.
  { entryPoints: ['dist/apps/worker-harness/src/main.js'], outfile: `${OUT}/worker-harness.cjs` },
  {
    entryPoints: [
      'dist/libs/executors/src/agent/relay.js',
      'dist/libs/executors/src/blocks/javascript-thread.js',
    ],
    outdir: OUT,
    entryNames: '[name]',
    format: 'esm',
  },
  // The modules that run inside QuickJS. Each becomes a function that takes `hostCall` and returns the exports.
  {
    entryPoints: ['dom-exception', 'encoding', 'intl', 'structured-clone', 'url'].map(
      (name) => `dist/libs/executors/src/javascript/guest/${name}.js`,
    ),
    outdir: `${OUT}/javascript-guest`,
    format: 'iife',
    globalName: 'guest',
    banner: { js: '(hostCall) => {' },
    footer: { js: 'return guest; }' },
    minifyWhitespace: true,
    keepNames: true,
  },
];

/** Returns the path of every file that went into the bundles. @param {import('esbuild').BuildOptions[]} programs */
async function bundle(programs) {
  const results = await Promise.all(programs.map((program) => build({ ...program, ...FOR_NODE })));
  return results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
}

/**
 * Bundles the other commands in chunks, so that a command loads only the code that it uses. esbuild splits only ES
 * modules, and Node 20 takes saved bytecode only for scripts, so each chunk is then converted to CommonJS. Returns the
 * path of every file that went in.
 */
async function bundleChunks() {
  const { outputFiles, metafile } = await build({
    ...FOR_NODE,
    entryPoints: ['dist/apps/cli/src/main.js'],
    outdir: OUT,
    outExtension: { '.js': '.cjs' },
    format: 'esm',
    splitting: true,
    write: false,
    plugins: [importReflectMetadata, omitUnusedCode, useValidateBundle],
  });
  mkdirSync(OUT, { recursive: true });
  await Promise.all(
    outputFiles.map(async ({ path, text }) => {
      const { code } = await transform(text, {
        format: 'cjs',
        platform: 'node',
        target: 'node20',
        // Each `import()` becomes a `require`, which `ChunkLoader` provides.
        supported: { 'dynamic-import': false },
        define: { 'import.meta.url': 'importMetaUrl' },
        banner: "'use strict'; const importMetaUrl = require('node:url').pathToFileURL(__filename).href;",
        // Less white space shortens every start. Names are not minified, so stack traces stay readable.
        minifyWhitespace: true,
        lineLimit: 200,
      });
      writeFileSync(path, code);
    }),
  );
  return Object.keys(metafile.inputs);
}

/** Bundles the compiled source into `dist/bin`. Returns the path of every file that went in. */
export async function bundleAllPrograms() {
  const inputs = await Promise.all([bundleChunks(), bundle([...COMMAND_LINE, ...CHILD_PROGRAMS])]);
  chmodSync(`${OUT}/pinrun.js`, 0o755);
  return inputs.flat();
}

/** Bundles `pinrun/client`, for Node and browsers alike. Returns the path of every file that went in. */
export async function bundleClient() {
  const { metafile } = await build({
    entryPoints: ['dist/libs/client/src/index.js'],
    outfile: 'dist/client/index.js',
    bundle: true,
    format: 'esm',
    platform: 'neutral',
    target: 'es2022',
    logLevel: 'error',
    metafile: true,
  });
  return Object.keys(metafile.inputs);
}

/** For development, where the server itself runs from the compiled modules. */
export async function bundleChildPrograms() {
  await bundle(CHILD_PROGRAMS);
}
