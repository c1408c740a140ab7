import { readFileSync } from 'node:fs';

/** Makes Nest's decorators import reflect-metadata themselves, as chunks do not keep the order of imports. @type {import('esbuild').Plugin} */
export const importReflectMetadata = {
  name: 'import-reflect-metadata',
  setup: (bundler) =>
    bundler.onLoad({ filter: /@nestjs.common.decorators.+\.js$/ }, ({ path }) => ({
      contents: `import 'reflect-metadata';${readFileSync(path, 'utf8')}`,
    })),
};

/** Makes the command line load `validate` from its own bundle. @type {import('esbuild').Plugin} */
export const useValidateBundle = {
  name: 'use-validate-bundle',
  setup: (bundler) =>
    bundler.onResolve({ filter: /^\.\/commands\/validate\.js$/ }, () => ({
      path: './validate.cjs',
      external: true,
    })),
};

/** TypeORM's drivers for databases other than SQLite and PostgreSQL. It imports them all, but calls only one. */
const OTHER_DATABASE_DRIVERS =
  /typeorm.driver.(aurora-\w+|capacitor|cockroachdb|cordova|expo|mongodb|mysql|nativescript|oracle|react-native|sap|spanner|sqljs|sqlserver).\w+(Driver|QueryRunner)\.js$/;

/** Leaves out parts of libraries that Pinrun never calls, and that every start would load. @type {import('esbuild').Plugin} */
export const omitUnusedCode = {
  name: 'omit-unused-code',
  setup(bundler) {
    bundler.onLoad({ filter: OTHER_DATABASE_DRIVERS }, () => ({ contents: 'module.exports = {};' }));
    // zod's messages in languages other than English.
    bundler.onLoad({ filter: /zod.v4.locales.index\.js$/ }, () => ({
      contents: "export { default as en } from './en.js';",
    }));
    // For Node, RxJS offers its CommonJS build, from which esbuild cannot drop the operators that are not used.
    bundler.onResolve({ filter: /^rxjs(\/operators)?$/ }, ({ path, kind }) =>
      bundler.resolve(`./node_modules/${path.replace('rxjs', 'rxjs/dist/esm')}/index.js`, {
        kind,
        resolveDir: process.cwd(),
      }),
    );
  },
};
