import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { DATA_DIRECTORIES, type Health, messageOf } from '#contracts';
import { Repository, isRemoteAddress } from '#git';
import { type Plan, allBlocks, compile } from '#language';
import { Workshop, findClaude } from '#runtime';
import { Connection } from '../connection.js';
import { type PlaceOptions, findServer } from '../discovery.js';
import { settingsFor } from '../hosting.js';
import { harmless, markOf, plural } from '../terminal.js';

/** A fault in what is not `needed` is only noted. */
async function check<Found>(
  name: string,
  needed: boolean,
  look: () => Found | Promise<Found>,
  describe: (found: Found) => string = String,
): Promise<Found | undefined> {
  const say = (status: string, text: string): void =>
    console.log(`${markOf(status)} ${name.padEnd(12)}${harmless(text)}`);
  try {
    const found = await look();
    say('completed', describe(found));
    return found;
  } catch (error) {
    say(needed ? 'failed' : 'skipped', messageOf(error));
    if (needed) process.exitCode = 1;
    return undefined;
  }
}

function versionOf(program: string): Promise<string> {
  return promisify(execFile)(program, ['--version']).then(
    ({ stdout }) => stdout.trim(),
    () => Promise.reject(new Error(`${program} is not on the PATH; install it`)),
  );
}

function unless(fault: string | undefined, otherwise: string): string {
  if (fault) throw new Error(fault);
  return otherwise;
}

async function compileMain(repository: Repository): Promise<Plan[]> {
  const main = await repository.main();
  const results = await Promise.all(
    (await main.workflowIds()).map(async (id) => ({ id, plan: (await compile(id, main))?.plan })),
  );
  const broken = results.filter(({ plan }) => !plan).map(({ id }) => id);
  if (broken.length > 0)
    throw new Error(`these do not compile: ${broken.join(', ')}; "pinrun validate" says why`);
  return results.flatMap(({ plan }) => plan ?? []);
}

/** It judges by this shell's variables, which a server that is up may not share. */
export async function doctor(options: PlaceOptions): Promise<void> {
  const settings = settingsFor(options);
  const { repo = process.cwd() } = options;
  await check('Node', true, () => process.version);
  await check('git', true, () => versionOf('git'));
  const mirror = isRemoteAddress(repo)
    ? join(options.data ?? DATA_DIRECTORIES.remote, 'remote.git')
    : undefined;
  const repository = await check(
    'Repository',
    true,
    () => Repository.open(mirror ?? repo, settings.branch),
    ({ gitDir, mainBranch }) => `${gitDir}, branch ${mainBranch}`,
  );
  const plans =
    (repository &&
      (await check(
        'Workflows',
        true,
        () => compileMain(repository),
        ({ length }) => plural(length, 'workflow'),
      ))) ??
    [];
  repository?.close();

  const path =
    options.config ??
    join(
      options.data ??
        (mirror
          ? DATA_DIRECTORIES.remote
          : join(repository?.gitDir ?? repo, DATA_DIRECTORIES.inGitDirectory)),
      'config.yaml',
    );
  const workshop = await check(
    'Settings',
    true,
    () => Workshop.open(settings, { path, mustExist: options.config !== undefined }, []),
    () => path,
  );
  if (workshop) {
    const { sandbox, gateways } = workshop;
    await check('Sandbox', false, () => unless(sandbox.warning, 'bubblewrap'));
    await check('Model', false, () =>
      gateways.directory
        .resolve('default')
        .map(({ name }) => name)
        .join(', '),
    );
    const lacking = plans.flatMap((plan) =>
      [gateways.preflight(plan) ?? []].flat().map(({ message }) => `${plan.id}: ${message}`),
    );
    await check('Needs', true, () =>
      unless(
        lacking.join(`\n${' '.repeat(14)}`),
        'every model, secret and MCP server that a workflow names is set up',
      ),
    );
    await workshop.close();
  }
  const blocks = plans.flatMap((plan) => [...allBlocks(plan.graph)]);
  await check(
    'Python',
    blocks.some((block) => block.type === 'code' && block.language === 'python'),
    () => versionOf('python3'),
  );
  await check(
    'Claude Code',
    blocks.some((block) => block.type === 'agent'),
    () => findClaude(settings),
  );
  await check('Server', false, async () => {
    const address = await findServer(options);
    if (!address) throw new Error('none is up; commands do the work themselves');
    return `${address.url}, version ${(await new Connection(address, false).get<Health>('/health')).version}`;
  });
}
