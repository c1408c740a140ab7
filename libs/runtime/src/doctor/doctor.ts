import { join, resolve } from 'node:path';
import { type Check, DATA_DIRECTORIES, messageOf } from '#contracts';
import { Repository, isRemoteAddress } from '#git';
import { checkStore } from '#store';
import { MIRROR, type OpenPlaces, type Places, configFileOf } from '../places.js';
import type { Settings } from '../settings/environment.js';
import { Workshop } from '../workshop.js';
import { Checklist } from './checklist.js';
import { checkPrograms, checkSetup, checkWorkflows, describeRepository, describeStore } from './checks.js';

/** Checks a running server, for `GET /api/doctor`. */
export class Doctor {
  constructor(
    private readonly workshop: Workshop,
    private readonly places: OpenPlaces,
  ) {}

  async examine(): Promise<Check[]> {
    const { repository, store, data } = this.places;
    const list = new Checklist();
    await checkPrograms(list);
    list.add('Repository', 'ok', describeRepository(repository));
    const plans = await checkWorkflows(list, repository);
    await list.check('Store', 'fault', async () => {
      if (store.stalled) throw store.stalled;
      await store.runs.countRoots('running');
      return describeStore(data, this.workshop.settings.databaseUrl);
    });
    await checkSetup(list, this.workshop, plans);
    return list.checks;
  }
}

/** Checks what a server would find if it were started with these settings. It changes nothing. */
export async function examineWithoutServer(settings: Settings, places: Places): Promise<Check[]> {
  const list = new Checklist();
  await checkPrograms(list);

  const remoteData = isRemoteAddress(places.repo) ? (places.data ?? DATA_DIRECTORIES.remote) : undefined;
  const path = remoteData === undefined ? places.repo : join(remoteData, MIRROR);
  const open = (): Promise<Repository> => Repository.open(path, settings.branch, settings.root);
  const repository = await list.check('Repository', 'fault', open, describeRepository);
  const plans = repository ? await checkWorkflows(list, repository).finally(() => repository.close()) : [];

  const gitDir = repository?.gitDir ?? (await Repository.locate(path)) ?? path;
  const data = resolve(places.data ?? remoteData ?? join(gitDir, DATA_DIRECTORIES.inGitDirectory));
  const { databaseUrl } = settings;
  await list.check(
    'Store',
    'fault',
    () => checkStore(data, databaseUrl),
    () => describeStore(data, databaseUrl),
  );

  const workshop = await Workshop.open(settings, configFileOf(places, data), []).catch((error: unknown) =>
    list.add('Settings', 'fault', messageOf(error)),
  );
  if (workshop) await checkSetup(list, workshop, plans).finally(() => workshop.close());
  return list.checks;
}
