import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type DoctorCheck, formatBytes, messageOf } from '#contracts';
import { type ExecutionEnvironment, findClaude } from '#executors';
import type { CommitFiles, Remote, Repository } from '#git';
import { type Compilation, type Plan, WORKFLOW_DIRECTORY, allBlocks } from '#language';
import { type Sandbox, findLimitGaps } from '#sandbox';
import { SQLITE_FILE } from '#store';
import { withEnvFileHint } from '../settings/env-file.js';
import { type Settings, describeVariables } from '../settings/environment.js';
import type { Checklist } from './checklist.js';
import { checkProxies } from './proxy-check.js';

// The doctor's checks that are the same with and without a running server.

async function readVersion(program: string | undefined, name: string): Promise<string> {
  const result =
    program &&
    (await promisify(execFile)(program, ['--version'], { env: { PATH: process.env['PATH'] } }).catch(
      () => undefined,
    ));
  if (!result) throw new Error(`${name} is not on the PATH; install it`);
  return result.stdout.trim();
}

/** A missing dependency is an error only if a workflow needs it. */
function statusIfMissing(isNeeded: boolean): DoctorCheck['status'] {
  return isNeeded ? 'fault' : 'note';
}

export async function checkPrograms(checklist: Checklist): Promise<void> {
  checklist.add('Node', 'ok', process.version);
  await checklist.check('git', 'fault', () => readVersion('git', 'git'));
}

export function describeRepository(
  { gitDir, mainBranch, root }: Repository,
  remote: Remote | undefined,
): string {
  return `${remote?.url ?? gitDir}, branch ${mainBranch}${root && `, root ${root}`}`;
}

/** Says where the store is, without revealing the password in the database URL. */
export function describeStore(directory: string, databaseUrl: string | undefined): string {
  if (databaseUrl === undefined) return `SQLite, ${join(directory, SQLITE_FILE)}`;
  const url = URL.parse(databaseUrl);
  return url ? `PostgreSQL, ${url.host}${url.pathname}` : 'PostgreSQL';
}

/** Returns a warning if main has no workflows. In a monorepo, the usual cause is a missing `--root`. */
export async function noWorkflowsWarning(repository: Repository): Promise<string | undefined> {
  if ((await (await repository.readMain()).workflowIds()).length > 0) return undefined;
  return `There are no workflows in ${join(repository.root, WORKFLOW_DIRECTORY)}/ on ${repository.mainBranch}; commit one there, or name the folder that holds ${WORKFLOW_DIRECTORY}/ with --root.`;
}

/** Compiles every workflow on main, and records errors and warnings. Returns the plans of those that compile. */
export async function checkWorkflows(
  checklist: Checklist,
  repository: Repository,
  compile: (id: string, main: CommitFiles) => Promise<Compilation | undefined>,
): Promise<Plan[]> {
  const plans: Plan[] = [];
  const idsWithWarnings: string[] = [];
  const compileAll = async (): Promise<string> => {
    const main = await repository.readMain();
    const compileErrors: string[] = [];
    for (const id of await main.workflowIds()) {
      const { plan, diagnostics: [firstError] = [], warnings = [] } = (await compile(id, main)) ?? {};
      if (plan) plans.push(plan);
      if (firstError)
        compileErrors.push(
          `${id} does not compile: ${firstError.file}:${firstError.line}: ${firstError.message}`,
        );
      if (warnings.length > 0) idsWithWarnings.push(id);
    }
    if (compileErrors.length > 0) throw new Error(compileErrors.join('\n'));
    return `${plans.length} ${plans.length === 1 ? 'workflow' : 'workflows'}`;
  };
  const hasPassed = (await checklist.check('Workflows', 'fault', compileAll)) !== undefined;
  let warning: string | undefined;
  if (idsWithWarnings.length > 0)
    warning = `These have warnings, which "pinrun validate" shows: ${idsWithWarnings.join(', ')}`;
  else if (hasPassed) warning = await noWorkflowsWarning(repository);
  if (warning) checklist.add('Workflows', 'warning', warning);
  return plans;
}

async function checkScriptLimits(checklist: Checklist, settings: Settings, sandbox: Sandbox): Promise<void> {
  const { memoryBytes, diskBytes, processes } = settings.scriptLimits;
  const limits = `each may use ${formatBytes(memoryBytes)} of memory, ${formatBytes(diskBytes)} of disk and ${processes} processes`;
  try {
    const { unenforced, delayed } = await findLimitGaps(sandbox);
    checklist.add(
      'Scripts',
      unenforced.length > 0 ? 'warning' : 'ok',
      [limits, ...unenforced, ...delayed].join('\n'),
    );
  } catch (error) {
    checklist.add('Scripts', 'warning', `a script cannot be started: ${messageOf(error)}`);
  }
}

/** Records the settings, and checks the sandbox, models, secrets and programs that the plans need. */
export async function checkSetup(
  checklist: Checklist,
  settings: Settings,
  execution: ExecutionEnvironment,
  plans: Plan[],
): Promise<void> {
  const { sandbox, gateways } = execution;
  const blocks = plans.flatMap((plan) => [...allBlocks(plan.graph)]);
  const hasAgent = blocks.some((block) => block.type === 'agent');
  const hasPython = blocks.some((block) => block.type === 'code' && block.language === 'python');

  checklist.add('Settings', 'ok', [gateways.configPath, ...describeVariables(settings)].join('\n'));
  const config = gateways.config.current();
  if (gateways.config.rejectedEdit) checklist.add('Settings', 'fault', gateways.config.rejectedEdit);
  checkProxies(checklist, settings.environment, config);
  if (sandbox.warning) checklist.add('Sandbox', hasAgent ? 'fault' : 'warning', sandbox.warning);
  else checklist.add('Sandbox', 'ok', 'bubblewrap');
  await checkScriptLimits(checklist, settings, sandbox);
  try {
    const defaultModels = gateways.modelResolver.resolve('default');
    checklist.add('Model', 'ok', defaultModels.map(({ name }) => name).join(', '));
  } catch (error) {
    checklist.add('Model', 'note', withEnvFileHint(messageOf(error), settings));
  }
  for (const { name, description } of gateways.modelResolver.describeProviders()) {
    if (typeof description === 'string') checklist.add('Provider', 'ok', `${name}: ${description}`);
    else checklist.add('Provider', 'note', withEnvFileHint(description.message, settings));
  }

  const unmetNeeds = plans.flatMap((plan) => {
    const failure = gateways.preflight(plan);
    return failure ? [`${plan.id}: ${failure.message}`] : [];
  });
  if (unmetNeeds.length > 0) checklist.add('Needs', 'fault', unmetNeeds.join('\n'));
  else checklist.add('Needs', 'ok', 'every model, secret and MCP server that a workflow names is set up');
  for (const warning of gateways.secrets.listWarnings()) checklist.add('Secrets', 'warning', warning);

  const python = (await sandbox.findPython())?.executable;
  await checklist.check(
    'Python',
    statusIfMissing(hasPython),
    async () => `${await readVersion(python, 'python3')}, ${python}`,
  );
  await checklist.check('Claude Code', statusIfMissing(hasAgent), () => findClaude(settings));
}
