import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Check, messageOf } from '#contracts';
import type { ExecutionEnvironment } from '#executors';
import { Remote, Repository, isRemoteAddress } from '#git';
import type { Catalog } from '#gitops';
import { type Plan, compile } from '#language';
import { checkStore } from '#store';
import { openExecutionEnvironment } from '../execution.js';
import type { Settings } from '../settings/environment.js';
import { type Storage, type StoragePaths, configFileOf, dataDirectoryOf } from '../storage.js';
import { Checklist } from './checklist.js';
import { checkPrograms, checkSetup, checkWorkflows, describeRepository, describeStore } from './checks.js';

/** Checks a running server, for `GET /api/doctor`. */
export class Doctor {
  constructor(
    private readonly settings: Settings,
    private readonly execution: ExecutionEnvironment,
    private readonly places: Storage,
    private readonly catalog: Catalog,
  ) {}

  async examine(): Promise<Check[]> {
    const { repository, remote, store, data } = this.places;
    const list = new Checklist();
    await checkPrograms(list);
    list.add('Repository', 'ok', describeRepository(repository, remote));
    const plans = await checkWorkflows(list, repository, (id, main) => this.catalog.at(main, id));
    await list.check('Store', 'fault', async () => {
      if (store.stalled) throw store.stalled;
      await store.runs.countRoots('running');
      return describeStore(data, this.settings.databaseUrl);
    });
    await checkSetup(list, this.settings, this.execution, plans);
    return list.checks;
  }
}

/** Opens the repository and compiles its workflows. A remote is fetched into a directory that is removed again. */
async function checkRepository(list: Checklist, address: string, settings: Settings): Promise<Plan[]> {
  const { branch, root, environment } = settings;
  const scratch = isRemoteAddress(address) ? mkdtempSync(join(tmpdir(), 'pinrun-')) : undefined;
  const remote =
    scratch === undefined ? undefined : new Remote(address, join(scratch, 'remote.git'), branch, environment);
  const open = async (): Promise<Repository> => {
    await remote?.prepare();
    return Repository.open(remote?.mirror ?? address, branch, root);
  };
  try {
    const repository = await list.check('Repository', 'fault', open, (opened) =>
      describeRepository(opened, remote),
    );
    return repository
      ? await checkWorkflows(list, repository, compile).finally(() => repository.close())
      : [];
  } finally {
    if (scratch !== undefined) rmSync(scratch, { recursive: true, force: true });
  }
}

/** Checks what a server would find if it were started with these settings. It changes nothing. */
export async function examineWithoutServer(settings: Settings, places: StoragePaths): Promise<Check[]> {
  const list = new Checklist();
  await checkPrograms(list);
  const plans = await checkRepository(list, places.repo, settings);

  const { repo } = places;
  const gitDir = isRemoteAddress(repo) ? undefined : ((await Repository.locate(repo)) ?? repo);
  const data = dataDirectoryOf(places, gitDir);
  const { databaseUrl } = settings;
  await list.check(
    'Store',
    'fault',
    () => checkStore(data, databaseUrl),
    () => describeStore(data, databaseUrl),
  );

  const execution = await openExecutionEnvironment(settings, configFileOf(places, data), []).catch(
    (error: unknown) => list.add('Settings', 'fault', messageOf(error)),
  );
  if (execution) await checkSetup(list, settings, execution, plans).finally(() => execution.close());
  return list.checks;
}
