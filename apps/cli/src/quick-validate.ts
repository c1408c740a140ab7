import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';
import { packageFile } from '#contracts/package-file';

// Editors and commit hooks call `pinrun validate` often, and most of its time went into loading and compiling
// modules. So the build makes one file of it, and keeps V8's bytecode beside that. Another V8 ignores the bytecode.

const BUNDLE = packageFile('dist/bin/validate.cjs');
const BYTECODE = `${BUNDLE}.cache`;

const script = new Script(`(function (module, exports, require) {${readFileSync(BUNDLE, 'utf8')}\n})`, {
  filename: BUNDLE,
  cachedData: existsSync(BYTECODE) ? readFileSync(BYTECODE) : undefined,
});
const bundled = { exports: Object.create(null) };
script.runInThisContext()(bundled, bundled.exports, createRequire(BUNDLE));

export const { validate }: typeof import('./commands/validate.js') = bundled.exports;

/** For the build, after a run, so that the functions which a run calls are in it. @public */
export function keepBytecode(): void {
  writeFileSync(BYTECODE, script.createCachedData());
}
