import { cpSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';

export const SWAGGER_UI = 'node_modules/swagger-ui-dist';

async function writeEditorSchemas() {
  const { editorSchemas } = await import(pathToFileURL('dist/libs/language/src/editor-schemas.js').href);
  mkdirSync('dist/schemas', { recursive: true });
  for (const [name, schema] of Object.entries(editorSchemas()))
    writeFileSync(`dist/schemas/${name}.json`, `${JSON.stringify(schema)}\n`);
}

/** Copies only the files that /api/docs loads. As a dependency, Swagger UI would bring source maps and a telemetry script. */
function copySwaggerUi() {
  const neededNames =
    /^(favicon-.*\.png|swagger-ui\.css|swagger-ui-(bundle|standalone-preset)\.js(\.LICENSE\.txt)?)$/;
  for (const name of readdirSync(SWAGGER_UI).filter((file) => neededNames.test(file)))
    cpSync(`${SWAGGER_UI}/${name}`, `dist/swagger-ui/${name}`);
}

/** Writes empty files, which the sandbox mounts over files that may hold credentials, such as Maven's settings.xml. */
function writeBlankFiles() {
  mkdirSync('dist/blank', { recursive: true });
  for (const [extension, content] of Object.entries({ txt: '', json: '{}\n', xml: '<settings/>\n' }))
    writeFileSync(`dist/blank/blank.${extension}`, content);
}

/** Writes the files that the server reads or serves from `dist`, other than the console. Needs the compiled source. */
export async function writeStaticFiles() {
  await writeEditorSchemas();
  copySwaggerUi();
  writeBlankFiles();
}
