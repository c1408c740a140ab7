import { execFileSync } from 'node:child_process';
import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { scratch, sharedStage } from './fixtures.js';
import { pinrun } from './support/cli.js';
import { CLEAN_ENV, Repo } from './support/repo.js';
import { Server } from './support/server.js';

const READER = `checkout: true
blocks:
  ask: { type: linear, prompt_file: prompts/ask.md }
  read: { type: shell, run: "git log --patch >/dev/null && cat prompts/ask.md" }
outputs: { both: "{{ blocks.ask.output }} {{ blocks.read.output }}" }
`;
const env = { PINRUN_MODEL: 'offline/echo' };

/** A repository of two commits, in `origin` of a new directory. */
function origin(objectFormat = 'sha1') {
  const directory = scratch();
  new Repo(directory).git('init', '--initial-branch=main', `--object-format=${objectFormat}`, 'origin');
  const repo = new Repo(join(directory, 'origin'));
  repo.git('config', 'uploadpack.allowFilter', 'true');
  repo.git('config', 'receive.denyCurrentBranch', 'updateInstead');
  repo.commit({ 'workflows/read.yaml': READER, 'prompts/ask.md': 'one' });
  repo.commit({ 'prompts/ask.md': 'two' });
  const clone = (...flags) => {
    new Repo(directory).git('clone', ...flags, `file://${repo.path}`, 'clone');
    return new Repo(join(directory, 'clone'));
  };
  return { directory, repo, clone };
}

async function serve(directory, address) {
  const server = new Server({ args: ['--repo', address, '--data', join(directory, 'data')], env });
  onTestFinished(() => server.stop('SIGKILL'));
  return server.start();
}

const resultOn = async (server) => (await server.run('read')).outputs?.both;

async function save(server, text) {
  const { commit_sha: base_sha } = await server.get('/api/git/status');
  const body = { yaml_content: READER, files: { 'prompts/ask.md': text }, base_sha };
  return (await server.request('PUT', '/api/workflows/read', body)).body;
}

/** Commits the last commit's files again, as an old tool would have: with zero-padded modes and a bad time zone. */
function commitSloppily(repo, rewrite = (tree) => tree.replaceAll('40000 ', '040000 ')) {
  const git = (args, input) => execFileSync('git', args, { cwd: repo.path, env: CLEAN_ENV, input });
  const store = (type, content) =>
    git(['hash-object', '-w', '--literally', '-t', type, '--stdin'], Buffer.from(content, 'latin1'))
      .toString()
      .trim();
  const tree = store('tree', rewrite(git(['cat-file', 'tree', 'HEAD']).toString('latin1')));
  const who = 'Old <old@example.com> 1100000000 +051800';
  const commit = store(
    'commit',
    `tree ${tree}\nparent ${repo.head}\nauthor ${who}\ncommitter ${who}\n\nOld\n`,
  );
  repo.git('update-ref', 'refs/heads/main', commit);
}

test.each([
  ['shallow SHA-256', ['--depth=1'], 'sha256'],
  ['treeless, sparse', ['--filter=tree:0', '--sparse']],
  ['blobless mirror', ['--filter=blob:none', '--mirror']],
  ['separate git directory', ['--separate-git-dir=elsewhere.git']],
])('a %s clone is run, saved to, cloned and pushed to', async (_kind, flags, objectFormat) => {
  const { directory, clone } = origin(objectFormat);
  const served = clone(...flags);
  const server = await serve(directory, served.path);
  const copy = await Repo.clone(`${server.url}/git`, join(directory, 'copy'));
  expect(await resultOn(server)).toBe('two two');
  expect(await save(server, 'three')).toMatchObject({ changed: ['prompts/ask.md'] });
  copy.git('pull');
  copy.commit({ 'prompts/ask.md': 'four' });
  expect(await copy.push()).toMatchObject({ code: 0 });
  expect(await resultOn(server)).toBe('four four');
  expect(flags.includes('--mirror') ? '' : served.git('status', '--short')).toBe('');
});

test('a partial clone whose origin is gone says so', async () => {
  const { directory, repo, clone } = origin();
  const { path } = clone('--filter=blob:none', '--bare');
  renameSync(repo.path, join(directory, 'moved'));
  expect((await pinrun(path, ['run', 'read'], env)).stderr).toContain(
    'is a partial clone, and what it lacks cannot be fetched from "origin"',
  );
});

test('a checkout without a branch, as CI makes it, is told how to get one', async () => {
  const served = origin().clone();
  served.git('checkout', '--detach');
  served.git('branch', '--delete', 'main');
  expect((await pinrun(served.path, ['run', 'read'], env)).stderr).toContain('"git branch main origin/main"');
});

test('a SHA-256 remote is followed and saved to', async () => {
  const { directory, repo } = origin('sha256');
  const server = await serve(directory, `file://${repo.path}`);
  expect(await resultOn(server)).toBe('two two');
  expect((await save(server, 'three')).commit_sha).toBe(repo.head);
  expect(readFileSync(join(repo.path, 'prompts/ask.md'), 'utf8')).toBe('three');
});

test('the harmless flaws of an old history are fetched, read and pushed', async () => {
  const { directory, repo, clone } = origin();
  const served = clone('--bare');
  commitSloppily(repo);
  expect(await resultOn(await serve(scratch(), `file://${repo.path}`))).toBe('two two');
  const server = await serve(directory, served.path);
  expect(await repo.push(`${server.url}/git`, 'main')).toMatchObject({ code: 0 });
  expect(await resultOn(server)).toBe('two two');
});

test('a dangerous tree is still refused, and not blamed on credentials', async () => {
  const { directory, repo } = origin();
  commitSloppily(repo, (tree) => tree.replace(' prompts\0', ' .git\0'));
  await expect(serve(directory, `file://${repo.path}`)).rejects.toThrow(/hasDotgit.*holds a damaged object/);
});

describe('in a repository with LFS and a submodule', () => {
  const stage = sharedStage({
    files: {
      'big.md': `version https://git-lfs.github.com/spec/v1\noid sha256:${'ab'.repeat(32)}\nsize 99\n`,
      'vendor/notes.txt': 'ours',
    },
  });
  stage.repo.git('update-index', '--add', '--cacheinfo', `160000,${stage.repo.head},vendor/lib`);
  const add = (prompt, files) => stage.add(`files: ${files}\nblocks:\n  a: { type: linear, ${prompt} }`);

  test.each([
    ['prompt_file: big.md', '[]', 'big.md is kept in Git LFS'],
    ['prompt: x', '["*.md"]', 'big.md is kept in Git LFS'],
    ['prompt_file: vendor/lib/ask.md', '[]', 'vendor/lib/ask.md lies in a submodule'],
    ['prompt: x', '[vendor]', 'takes in the submodule vendor/lib,'],
    ['prompt: x', '[vendor/lib/src/*]', 'takes in the submodule vendor/lib,'],
  ])('%s with files: %s fails with the cause', async (prompt, files, cause) => {
    await expect(stage.server.run(add(prompt, files))).rejects.toThrow(cause);
    expect(stage.model.calls).toEqual([]);
  });

  test('a glob that only might reach into the submodule is a warning', async () => {
    expect(await stage.server.get(`/api/workflows/${add('prompt: x', '["**/*.txt"]')}`)).toMatchObject({
      diagnostics: [],
      warnings: [{ message: '"**/*.txt" matches nothing inside vendor/lib, which is a submodule' }],
    });
  });
});
