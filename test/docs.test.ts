import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { load } from 'js-yaml';
import { expect, test } from 'vitest';
import { openExecutionEnvironment, readSettings } from '#host';
import { scratch } from './fixtures.js';
import { pinrun } from './support/cli.js';
import { Repo } from './support/repo.js';

const PAGES = [
  'README.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const textOf = (page) => readFileSync(page, 'utf8');
// Each YAML example names its file in its first line.
const examples = PAGES.flatMap((page) =>
  Array.from(textOf(page).matchAll(/^```yaml\n(.*?)^```/gms), ([, yaml]) => [
    /^# (\S+)\n/.exec(yaml)?.[1],
    yaml,
  ]),
);

test('every workflow in the docs compiles, and every test there passes', async () => {
  const files = examples.filter(([path]) => path?.startsWith('workflows/'));
  const { path } = Repo.create(scratch(), {
    'workflows/publish.yaml': textOf('workflows/publish.yaml'),
    ...Object.fromEntries(files),
  });
  expect(new Set(files.map(([name]) => name)).size).toBe(files.length);
  expect(await pinrun(path, ['test'])).toMatchObject({ code: 0, stdout: expect.stringContaining('✓') });
});

test('every other YAML example is a sound settings file, or a CI job', async () => {
  const others = examples.filter(([path]) => !path?.startsWith('workflows/'));
  expect(new Set(others.map(([path]) => path))).toEqual(
    new Set(['config.yaml', '.github/workflows/pinrun.yml']),
  );
  for (const [name, yaml] of others) {
    const path = join(scratch(), 'config.yaml');
    writeFileSync(path, yaml);
    await expect(
      name === 'config.yaml'
        ? openExecutionEnvironment(readSettings({ PINRUN_SANDBOX: 'off' }), { path, mustExist: true }, [])
        : Promise.resolve(load(yaml).jobs),
    ).resolves.toBeDefined();
  }
});

test('every link leads to a file', () => {
  const links = PAGES.flatMap((page) =>
    Array.from(textOf(page).matchAll(/\]\((?!http)([^)#]+)/g), ([, target]) => join(dirname(page), target)),
  );
  expect(links.length).toBeGreaterThan(9);
  expect(links.filter((path) => !existsSync(path))).toEqual([]);
});

test('every link to a heading leads to one', () => {
  const anchorsOf = (page) =>
    Array.from(textOf(page).matchAll(/^#+ (.*)/gm), ([, heading]) =>
      heading
        .toLowerCase()
        .replaceAll(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = PAGES.flatMap((page) =>
    Array.from(textOf(page).matchAll(/\]\((?!http)([^)#]*)#([^)]+)/g))
      .filter(
        ([, target, anchor]) => !anchorsOf(target ? join(dirname(page), target) : page).includes(anchor),
      )
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});
