import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { CONSOLE_LICENCES, buildConsole } from './build-console.js';
import { bundlePrograms } from './bundle.js';
import { BUILD_STAMP, sourceFingerprint } from './fingerprint.js';
import { writeNotices } from './notices.js';

const SWAGGER_UI = 'node_modules/swagger-ui-dist';

/** Types are checked by `npm run typecheck`. Doing it here would double the time. */
function compile() {
  const tsc = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck'], {
    stdio: 'inherit',
  });
  if (tsc.status !== 0) process.exit(1);
}

/** Runs `validate` once, and keeps V8's bytecode of it. */
function warmUpValidate() {
  const script =
    "import('./dist/apps/cli/src/quick-validate.js').then((cli) => cli.validate(process.argv.slice(1), { format: 'text' }).then(cli.keepBytecode))";
  const examples = readdirSync('workflows')
    .filter((name) => name.endsWith('.yaml'))
    .map((name) => `workflows/${name}`);
  spawnSync(process.execPath, ['--eval', script, ...examples], { stdio: ['ignore', 'ignore', 'inherit'] });
}

async function writeEditorSchemas() {
  const { editorSchemas } = await import(pathToFileURL('dist/libs/language/src/editor-schemas.js').href);
  mkdirSync('dist/schemas');
  for (const [name, schema] of Object.entries(editorSchemas()))
    writeFileSync(`dist/schemas/${name}.json`, `${JSON.stringify(schema)}\n`);
}

/** Only what /api/docs loads. As a dependency, the package would bring source maps and a telemetry script. */
function copySwaggerUi() {
  const isNeeded =
    /^(favicon-.*\.png|swagger-ui\.css|swagger-ui-(bundle|standalone-preset)\.js(\.LICENSE\.txt)?)$/;
  for (const name of readdirSync(SWAGGER_UI).filter((file) => isNeeded.test(file)))
    cpSync(`${SWAGGER_UI}/${name}`, `dist/swagger-ui/${name}`);
}

/** What the sandbox shows in place of a file with credentials, such as Maven's settings.xml. */
function writeBlankFiles() {
  mkdirSync('dist/blank');
  for (const [ending, content] of Object.entries({ txt: '', json: '{}\n', xml: '<settings/>\n' }))
    writeFileSync(`dist/blank/blank.${ending}`, content);
}

const builtFrom = sourceFingerprint();
rmSync('dist', { recursive: true, force: true });

console.error('  1/3 Compiling the source');
compile();

console.error('  2/3 Bundling the server and the command line');
const bundledFiles = await bundlePrograms();
warmUpValidate();
await writeEditorSchemas();
copySwaggerUi();
writeBlankFiles();

console.error('  3/3 Building the console');
await buildConsole();

writeNotices([...bundledFiles, `${SWAGGER_UI}/swagger-ui.css`], CONSOLE_LICENCES);
writeFileSync(BUILD_STAMP, builtFrom);
