import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type DoctorCheck, messageOf } from '#contracts';
import type { ExecutionEnvironment } from '#executors';
import { Remote, Repository, isRemoteAddress } from '#git';
import type { Catalog } from '#gitops';
import { type Plan, compile } from '#language';
import { probeAliases } from '#models';
import { checkStore } from '#store';
import { openExecutionEnvironment } from '../execution.js';
import type { Settings } from '../settings/environment.js';
import { type Storage, type StoragePaths, configLocationOf, dataDirectoryOf } from '../storage.js';
import { Checklist } from './checklist.js';
import { checkPrograms, checkSetup, checkWorkflows, describeRepository, describeStore } from './checks.js';

/** Checks a running server, for the routes under `/api/doctor`. */
export class Doctor {
  constructor(
    private readonly settings: Settings,
    private readonly execution: ExecutionEnvironment,
    private readonly storage: Storage,
    private readonly catalog: Catalog,
  ) {}

  async runChecks(): Promise<DoctorCheck[]> {
    const { repository, remote, store, dataDirectory } = this.storage;
    const checklist = new Checklist();
    await checkPrograms(checklist);
    checklist.add('Repository', 'ok', describeRepository(repository, remote));
    const plans = await checkWorkflows(checklist, repository, (id, main) =>
      this.catalog.findWorkflow(main, id),
    );
    await checklist.check('Store', 'fault', async () => {
      if (store.stallError) throw store.stallError;
      // Any query shows that the store responds.
      await store.runs.countRoots('running');
      return describeStore(dataDirectory, this.settings.databaseUrl);
    });
    await checkSetup(checklist, this.settings, this.execution, plans);
    return checklist.checks;
  }

  /** Makes real calls to the models of this server's aliases. */
  probeModels(): Promise<DoctorCheck[]> {
    return probeAliases(this.execution.gateways.modelResolver);
  }
}

/** Opens the repository and compiles its workflows. A remote is fetched into a temporary directory. */
async function checkRepository(checklist: Checklist, address: string, settings: Settings): Promise<Plan[]> {
  const { branch, root, environment } = settings;
  const tempDirectory = isRemoteAddress(address) ? mkdtempSync(join(tmpdir(), 'pinrun-')) : undefined;
  const remote =
    tempDirectory === undefined
      ? undefined
      : new Remote(address, join(tempDirectory, 'remote.git'), branch, environment);
  const open = async (): Promise<Repository> => {
    await remote?.prepare();
    return Repository.open(remote?.mirrorPath ?? address, branch, root);
  };
  try {
    const repository = await checklist.check('Repository', 'fault', open, (opened) =>
      describeRepository(opened, remote),
    );
    return repository
      ? await checkWorkflows(checklist, repository, compile).finally(() => repository.close())
      : [];
  } finally {
    if (tempDirectory !== undefined) rmSync(tempDirectory, { recursive: true, force: true });
  }
}

/**
 * Checks what a server would find if it were started with these settings. It changes nothing, and calls models only
 * with `probe`.
 */
export async function runChecksWithoutServer(
  settings: Settings,
  paths: StoragePaths,
  { probe }: { probe: boolean },
): Promise<DoctorCheck[]> {
  const checklist = new Checklist();
  await checkPrograms(checklist);
  const plans = await checkRepository(checklist, paths.repo, settings);

  const { repo } = paths;
  const gitDir = isRemoteAddress(repo) ? undefined : ((await Repository.findGitDir(repo)) ?? repo);
  const dataDirectory = dataDirectoryOf(paths, gitDir);
  const { databaseUrl } = settings;
  await checklist.check(
    'Store',
    'fault',
    () => checkStore(dataDirectory, databaseUrl),
    () => describeStore(dataDirectory, databaseUrl),
  );

  const execution = await openExecutionEnvironment(
    settings,
    configLocationOf(paths, dataDirectory),
    [],
  ).catch((error: unknown) => checklist.add('Settings', 'fault', messageOf(error)));
  if (!execution) return checklist.checks;
  try {
    await checkSetup(checklist, settings, execution, plans);
    return [...checklist.checks, ...(probe ? await probeAliases(execution.gateways.modelResolver) : [])];
  } finally {
    await execution.close();
  }
}
