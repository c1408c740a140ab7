import { execFileSync } from 'node:child_process';
import { chownSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ownStage, scratch, sharedPostgres } from './fixtures.js';
import { pinrun } from './support/cli.js';
import { PGBOUNCER, startPgBouncer } from './support/pgbouncer.js';
import { owner, query } from './support/postgres.js';
import { Repo } from './support/repo.js';

const postgres = await sharedPostgres();
const ASKS =
  'blocks:\n  ok: { type: approval }\n  say: { type: linear, needs: ok, prompt: hi }\noutputs: { it: "{{ blocks.say.output }}" }';

async function pooled(mode) {
  const { url, stop } = await startPgBouncer(scratch(), await postgres.newDatabase(), mode);
  onTestFinished(stop);
  return url;
}

function cli(command, url) {
  return pinrun(Repo.create(scratch(), { a: 'a' }).path, [command], { PINRUN_DATABASE_URL: url });
}

test.runIf(PGBOUNCER)('a run goes through PgBouncer in session mode, also across a crash', async () => {
  const stage = await ownStage({ database: () => pooled('session') });
  const { server } = stage;
  const run = await stage.run(ASKS);
  await server.restart();
  await server.post(`/api/runs/${run.id}/approvals/ok`, { approved: true });
  expect((await server.wait(run)).outputs).toEqual({ it: 'HI' });
  expect([await server.stop(), server.output.match(/"level":"(warn|error)".*/g)]).toEqual([0, null]);
});

test.runIf(PGBOUNCER)('transaction mode is refused, with the remedy', async () => {
  expect((await cli('runs', await pooled('transaction'))).stderr).toContain('set pool_mode = session');
});

test('a role that cannot create a schema is given the grants, and they are enough', async () => {
  const admin = await postgres.newDatabase();
  await query(admin, 'CREATE ROLE app LOGIN');
  const url = admin.replace('pinrun@', 'app@');
  const [doctor, runs] = await Promise.all([cli('doctor', url), cli('runs', url)]);
  expect(doctor).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/✗ Store +The PostgreSQL role app/),
  });
  await query(admin, /^pinrun: .*run: (GRANT .*)\n$/.exec(runs.stderr)[1]);
  expect(await cli('runs', url)).toMatchObject({ code: 0, stdout: 'No runs.\n' });
});

test('sslmode=require on a self-signed certificate is one sentence, and both of its remedies work', async () => {
  const url = await postgres.newDatabase();
  const [{ data_directory: data }] = await query(url, 'SHOW data_directory');
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout server.key -out server.crt';
  execFileSync('openssl', request.split(' '), { cwd: data, env: { PATH: process.env.PATH }, stdio: 'pipe' });
  if (owner) chownSync(join(data, 'server.key'), owner.uid, owner.gid);
  await query(url, 'ALTER SYSTEM SET ssl = on');
  await postgres.stop();
  await postgres.start();

  const secure = `${url.replace('127.0.0.1', 'localhost')}?sslmode=`;
  expect((await cli('runs', `${secure}require`)).stderr).toMatch(
    /^pinrun: PostgreSQL cannot be used \(self.signed certificate.*sslrootcert=.*sslmode=no-verify.*\n$/,
  );
  for (const mode of ['no-verify', `require&sslrootcert=${join(data, 'server.crt')}`])
    expect(await cli('runs', secure + mode)).toEqual({ code: 0, stdout: 'No runs.\n', stderr: '' });
});
