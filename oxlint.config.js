/**
 * The libraries, lowest first. Each may import only those of an earlier row. docs/architecture.md says what each
 * one does.
 */
const LAYERS = [
  ['contracts'],
  ['capacity', 'client'],
  ['language'],
  ['engine', 'git', 'store'],
  ['sandbox'],
  ['models'],
  ['executors'],
  ['gitops'],
  ['orchestrator'],
  ['evals'],
  ['host'],
];

const BY_ALIAS = { group: ['**/src/**'], message: 'Import another library by its alias, such as #engine.' };
const NO_HTTP = {
  group: ['@nestjs/*', 'fastify', '@fastify/*'],
  message: 'Only apps/api knows Nest and HTTP.',
};
const NO_NODE = { group: ['node:*'], message: 'This code also runs in a browser.' };
const NO_IO = { group: ['node:*', '!node:crypto', 'typeorm'], message: 'This library does no I/O.' };
const CONTRACTS_AS_TYPES = {
  regex: '^#contracts$',
  allowTypeImports: true,
  message: 'Its index brings zod and node:crypto along; import types, or a part such as #contracts/json.',
};
const LANGUAGE_AS_TYPES = {
  regex: '^#language$',
  allowTypeImports: true,
  message: 'The compiler runs on the server; import only its types.',
};

/** What some libraries must avoid, besides the libraries above them. */
const MORE_RESTRICTIONS = {
  contracts: [NO_IO],
  capacity: [NO_IO],
  client: [NO_NODE, CONTRACTS_AS_TYPES],
  language: [NO_IO],
  engine: [NO_IO],
};

/** Forbids every alias but those of the given libraries. */
function onlyLibraries(allowed) {
  return {
    group: [
      '\\#*',
      '\\#*/*',
      '!\\#package.json',
      ...allowed.flatMap((name) => [`!\\#${name}`, `!\\#${name}/*`]),
    ],
    message: 'Imports point one way: see docs/architecture.md.',
  };
}

function restrictImports(files, patterns) {
  return {
    files: [files],
    rules: { 'no-restricted-imports': ['error', { patterns: [BY_ALIAS, ...patterns] }] },
  };
}

const libraryRules = LAYERS.flatMap((layer, row) =>
  layer.map((name) =>
    restrictImports(`libs/${name}/**`, [
      onlyLibraries(LAYERS.slice(0, row).flat()),
      NO_HTTP,
      ...(MORE_RESTRICTIONS[name] ?? []),
    ]),
  ),
);

export default {
  plugins: ['typescript', 'unicorn', 'oxc', 'import', 'vitest'],
  categories: { correctness: 'error', suspicious: 'error' },
  ignorePatterns: ['dist'],
  rules: {
    'max-lines': ['error', 300],
    'typescript/no-explicit-any': 'error',
    'typescript/no-non-null-assertion': 'error',
    'typescript/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    'typescript/consistent-return': 'off',
    'typescript/no-unsafe-class-instance-assignment': 'off',
    'typescript/no-extraneous-class': ['error', { allowWithDecorator: true }],
    'import/no-cycle': 'error',
    'import/no-unassigned-import': ['error', { allow: ['reflect-metadata', '**/*.css'] }],
    'vitest/expect-expect': [
      'error',
      { assertFunctionNames: ['expect', 'expectTypeOf', 'assert', 'textOf'] },
    ],
    'vitest/valid-expect': ['error', { maxArgs: 2 }],
  },
  // For a file that several of these match, the last one wins.
  overrides: [
    ...libraryRules,
    restrictImports('libs/contracts/src/package-file.ts', [onlyLibraries([])]),
    restrictImports('apps/api/**', []),
    restrictImports('apps/cli/**', [NO_HTTP]),
    restrictImports('apps/worker-harness/**', [onlyLibraries(['contracts']), NO_HTTP]),
    restrictImports('apps/console/**', [
      onlyLibraries(['contracts', 'client', 'language']),
      CONTRACTS_AS_TYPES,
      LANGUAGE_AS_TYPES,
      NO_NODE,
      NO_HTTP,
    ]),
    {
      // The engine is deterministic: the time and random numbers are passed in.
      files: ['libs/engine/**'],
      rules: {
        'no-restricted-globals': ['error', 'setTimeout', 'setInterval', 'performance', 'process'],
        'no-restricted-properties': [
          'error',
          { object: 'Date', property: 'now' },
          { object: 'Math', property: 'random' },
        ],
      },
    },
    {
      files: ['apps/console/**'],
      plugins: ['typescript', 'unicorn', 'oxc', 'import', 'vitest', 'react'],
      rules: {
        'react/rules-of-hooks': 'error',
        'react/exhaustive-deps': 'error',
        'react/jsx-key': 'error',
        'react/no-danger': 'error',
        'react/react-in-jsx-scope': 'off',
      },
    },
    {
      files: ['**/*.test.ts'],
      rules: { 'no-restricted-imports': 'off', 'unicorn/consistent-function-scoping': 'off' },
    },
  ],
};
