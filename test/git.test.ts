import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ownStage, scratch, sharedStage } from './fixtures.js';
import { Repo } from './support/repo.js';
import { Server } from './support/server.js';

const says = (text) =>
  `blocks:\n  a: { type: value, value: "${text}" }\noutputs: { said: "{{ blocks.a.output }}" }\n`;
const FILES = {
  'workflows/say.yaml': says('one'),
  'workflows/ask.yaml':
    'blocks:\n  a: { type: linear, prompt_file: prompts/ask.md }\noutputs: { said: "{{ blocks.a.output }}" }',
  'workflows/caller.yaml':
    'blocks:\n  c: { type: workflow, workflow: say }\noutputs: { said: "{{ blocks.c.output.said }}" }',
  'prompts/ask.md': 'committed',
};

test.each([
  ['bare and packed', (repo, path) => repo.git('clone', '--bare', '--no-local', '.', path)],
  ['a linked worktree', (repo, path) => repo.git('worktree', 'add', '-b', 'side', path)],
  [
    'a shallow clone',
    (repo, path) => (
      repo.commit({ later: 'x' }),
      repo.git('clone', '--depth=1', `file://${repo.path}`, path)
    ),
  ],
  ['borrowing its objects', (repo, path) => repo.git('clone', '--shared', '.', path)],
])('a repository that is %s is served', async (_layout, make) => {
  const directory = scratch();
  const origin = Repo.create(join(directory, 'origin'), FILES);
  make(origin, join(directory, 'served'));
  const server = await new Server({ args: [], cwd: join(directory, 'served') }).start();
  onTestFinished(() => server.stop());
  expect(await server.run('say')).toMatchObject({ commit_sha: origin.head, outputs: { said: 'one' } });

  const clone = await Repo.clone(`${server.url}/git`, join(directory, 'clone'));
  clone.commit({ 'workflows/say.yaml': says('two') });
  expect(await clone.push('origin', 'main')).toMatchObject({ code: 0 });
  expect((await server.run('caller')).outputs).toEqual({ said: 'two' });
});

describe('drafts', () => {
  const { server, repo } = sharedStage({ files: FILES });
  const simulate = async (draft) => {
    const { branch } = await server.post('/api/git/sim-branch', draft);
    return server.post('/api/runs?wait=60', { workflow_id: draft.workflow_id, inputs: {}, branch });
  };

  test('dirty, staged and untracked files never reach a run, and a draft touches none of them', async () => {
    repo.write({
      'prompts/ask.md': 'staged',
      'workflows/say.yaml': says('dirty'),
      'workflows/untracked.yaml': says('x'),
    });
    repo.git('add', 'prompts');
    const state = () => [
      repo.head,
      repo.git('--no-optional-locks', 'status', '--porcelain'),
      readFileSync(join(repo.path, '.git/index')),
    ];
    const before = state();
    expect((await server.run('ask')).outputs.said).toBe('COMMITTED');
    expect((await server.run('say')).outputs.said).toBe('one');
    await expect(server.run('untracked')).rejects.toThrow('WORKFLOW_NOT_FOUND');
    const draft = {
      workflow_id: 'ask',
      yaml_content: FILES['workflows/ask.yaml'],
      files: { 'prompts/ask.md': 'drafted' },
    };
    expect((await simulate(draft)).outputs.said).toBe('DRAFTED');
    expect(state()).toEqual(before);
  });

  test('twenty sim branches made at once all exist, in a sound repository', async () => {
    const drafts = Array.from({ length: 20 }, (_, index) => ({
      workflow_id: 'many',
      yaml_content: says(index),
    }));
    const made = await Promise.all(drafts.map((draft) => server.post('/api/git/sim-branch', draft)));
    expect(made.map(({ branch }) => repo.git('show', `${branch}:workflows/many.yaml`))).toEqual(
      drafts.map((draft) => draft.yaml_content.trim()),
    );
    expect(repo.git('fsck', '--strict', '--no-dangling')).toBe('');
  });

  test.each(['../x', '/etc/x', '.git/config', '.GIT/hooks/x', 'a\nb', 'prompts', 'README.md/x'])(
    'a draft may not write %j',
    async (path) => {
      const { body } = await server.request('POST', '/api/git/sim-branch', {
        workflow_id: 'say',
        yaml_content: says('x'),
        files: { [path]: 'x' },
      });
      expect(body.details.fields).toMatchObject([{ field: `files.${path}` }]);
    },
  );

  test('a draft that does not compile makes no branch', async () => {
    const { body } = await server.request('POST', '/api/git/sim-branch', {
      workflow_id: 'bad',
      yaml_content: 'blocks: {}',
    });
    expect(body.error_code).toBe('WORKFLOW_INVALID');
    expect(repo.git('branch', '--list', 'sim/bad/*')).toBe('');
  });

  test('a run is shown whole, and can be run again, after its commit is gone', async () => {
    const yaml = FILES['workflows/caller.yaml'];
    const run = await simulate({
      workflow_id: 'gone',
      yaml_content: yaml,
      files: { 'workflows/say.yaml': says('gone') },
    });
    const before = await server.get(`/api/runs/${run.id}/report`);
    repo.git('branch', '-D', run.branch);
    repo.git('reflog', 'expire', '--expire=now', '--all');
    repo.git('gc', '--prune=now');
    expect(() => repo.git('cat-file', '-e', run.commit_sha)).toThrow('cat-file');
    expect((await server.run('say')).status).toBe('completed');
    await server.restart();
    expect(await server.get(`/api/runs/${run.id}/report`)).toEqual(before);
    expect(await server.get(`/api/runs/${run.id}/definition`)).toMatchObject({
      yaml_content: yaml,
      files: { 'workflows/say.yaml': says('gone') },
    });
    expect((await server.post(`/api/runs/${run.id}/rerun?wait=60`)).outputs).toEqual({ said: 'gone' });
  });
});

test('the push gate judges what a change reaches', async () => {
  const { server, repo, directory } = await ownStage({
    files: { ...FILES, 'workflows/old.yaml': 'blocks: 1' },
  });
  const clone = await Repo.clone(`${server.url}/git`, join(directory, 'clone'));
  const refusal = async (files) => {
    clone.commit(files);
    const { code, stderr } = await clone.push();
    if (code !== 0) clone.git('reset', '--hard', 'origin/main');
    return code === 0 ? 'accepted' : stderr;
  };

  expect(await refusal({ 'workflows/say.yaml': says('two'), 'large.bin': randomBytes(3 << 20) })).toBe(
    'accepted',
  );
  expect(repo.git('status', '--porcelain')).toBe('');
  expect(await refusal({ 'workflows/say.yaml': says('x').replace('said', 'told') })).toContain(
    'workflows/caller.yaml:3:',
  );
  expect(await refusal({ 'workflows/say.yaml': null })).toContain('unknown workflow "say"');
  expect(await refusal({ 'prompts/ask.md': 'a\n{{ inputs.x }}' })).toContain(
    'prompts/ask.md:2:4: unknown input "x"',
  );
  expect(await refusal({ 'workflows/old.yaml': 'blocks: 2' })).toContain('workflows/old.yaml:1:9');
  expect((await clone.push('origin', ':main')).code).toBe(1);

  repo.write({ 'workflows/say.yaml': 'my edit' });
  expect(await refusal({ 'workflows/say.yaml': says('three') })).toContain('uncommitted edits');
  expect(readFileSync(join(repo.path, 'workflows/say.yaml'), 'utf8')).toBe('my edit');

  clone.commit({ 'workflows/say.yaml': 'work in progress' });
  expect((await clone.push('origin', 'HEAD:refs/heads/feature')).code).toBe(0);
  expect((await clone.push('origin', 'HEAD:main')).code).toBe(1);
  expect((await server.run('say')).outputs.said).toBe('two');
});
