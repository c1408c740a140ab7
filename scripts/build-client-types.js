// Writes the declarations of `pinrun/client`. The client's types are inferred from zod schemas, and the installed
// package has no zod. So api-types.d.ts spells each of them out, and the other files are as tsc emits them.
// build.js runs this script as a process of its own, beside the other steps.
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative } from 'node:path';
import { setFlagsFromString } from 'node:v8';

// In so short a process, V8's optimizing compiler costs more CPU time than it saves.
setFlagsFromString('--no-opt');
/** An `import` would first scan all 9 MB of the package for its exports. @type {typeof import('typescript')} */
const ts = createRequire(import.meta.url)('typescript');

/** @typedef {import('typescript').Type} Type */

const SOURCE = 'libs/client/src';
const OUT = 'dist/client';

const { config } = ts.readConfigFile('tsconfig.json', (path) => ts.sys.readFile(path));
const program = ts.createProgram([`${SOURCE}/index.ts`], {
  ...ts.convertCompilerOptionsFromJson(config.compilerOptions, process.cwd(), 'tsconfig.json').options,
  configFilePath: join(process.cwd(), 'tsconfig.json'),
  // Declarations name globals such as AbortSignal as the source does, so Node's types need not be read.
  types: [],
  noCheck: true,
  declaration: true,
  emitDeclarationOnly: true,
});
const checker = program.getTypeChecker();
const apiTypesFile = program.getSourceFile(`${SOURCE}/api-types.ts`);
const apiTypesModule = apiTypesFile && checker.getSymbolAtLocation(apiTypesFile);
if (!apiTypesModule) throw new Error(`${SOURCE}/api-types.ts is missing.`);
const exported = checker.getExportsOfModule(apiTypesModule);
const exportedNames = new Map(
  exported.map((symbol) => [checker.getDeclaredTypeOfSymbol(symbol), symbol.name]),
);

/** Prints an exported type by its name, and any other in full. @param {Type} type @param {string} indent @returns {string} */
function printReference(type, indent) {
  return exportedNames.get(type) ?? printStructure(type, indent);
}

/** @param {Type} type @param {string} indent @returns {string} */
function printStructure(type, indent) {
  if (type.isUnion()) {
    const members = type.types.map((member) => printReference(member, indent));
    return members.join(' | ').replace('false | true', 'boolean');
  }
  if (checker.isArrayType(type)) {
    const item = type.getNumberIndexType() ?? checker.getUnknownType();
    return `Array<${printReference(item, indent)}>`;
  }
  const isObject = type.isIntersection() || (type.flags & ts.TypeFlags.Object) !== 0;
  if (!isObject) return checker.typeToString(type);

  const inner = `${indent}  `;
  const fields = checker.getPropertiesOfType(type).map((field) => {
    const optional = field.flags & ts.SymbolFlags.Optional ? '?' : '';
    const name = /^[a-z_]\w*$/i.test(field.name) ? field.name : JSON.stringify(field.name);
    return `${name}${optional}: ${printReference(checker.getTypeOfSymbol(field), inner)}`;
  });
  const valueType = type.getStringIndexType();
  if (valueType) fields.push(`[key: string]: ${printReference(valueType, inner)}`);
  return `{\n${fields.map((field) => `${inner}${field};\n`).join('')}${indent}}`;
}

/** @param {import('typescript').Symbol} symbol */
function printDeclaration(symbol) {
  const comment = ts.displayPartsToString(symbol.getDocumentationComment(checker));
  const parameters = symbol.declarations?.find(ts.isTypeAliasDeclaration)?.typeParameters;
  const generic = parameters ? `<${parameters.map((parameter) => parameter.getText()).join(', ')}>` : '';
  const structure = printStructure(checker.getDeclaredTypeOfSymbol(symbol), '');
  return `${comment && `/** ${comment} */\n`}export type ${symbol.name}${generic} = ${structure};\n`;
}

/** @param {string} sourcePath @param {string} text */
function writeDeclarations(sourcePath, text) {
  const path = join(OUT, relative(SOURCE, sourcePath).replace(/\.ts$/, '.d.ts'));
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

for (const file of program.getSourceFiles()) {
  if (relative(SOURCE, file.fileName).startsWith('..')) continue;
  if (file === apiTypesFile) writeDeclarations(file.fileName, exported.map(printDeclaration).join('\n'));
  else program.emit(file, (_path, text) => writeDeclarations(file.fileName, text));
}
