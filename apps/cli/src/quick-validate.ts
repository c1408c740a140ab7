import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';
import { packageFile } from '#contracts/package-file';

// Editors and commit hooks call `pinrun validate` often, and loading and compiling its modules would take most of its
// time. So the build bundles it into one file, and saves V8's bytecode beside that. Another V8 version ignores it.

const BUNDLE = packageFile('dist/bin/validate.cjs');
const BYTECODE = `${BUNDLE}.cache`;

const script = new Script(`(function (module, exports, require) {${readFileSync(BUNDLE, 'utf8')}\n})`, {
  filename: BUNDLE,
  cachedData: existsSync(BYTECODE) ? readFileSync(BYTECODE) : undefined,
});
const bundled = { exports: Object.create(null) };
script.runInThisContext()(bundled, bundled.exports, createRequire(BUNDLE));

export const { validate }: typeof import('./commands/validate.js') = bundled.exports;

/** The build calls this after one validation, so that the bytecode includes the functions that ran. @public */
export function saveBytecode(): void {
  writeFileSync(BYTECODE, script.createCachedData());
}
