import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type Check, messageOf } from '#contracts';
import { type ExecutionEnvironment, findClaude } from '#executors';
import type { CommitFiles, Remote, Repository } from '#git';
import { type Compilation, type Plan, WORKFLOW_DIRECTORY, allBlocks } from '#language';
import { SQLITE_FILE } from '#store';
import { withEnvFileHint } from '../settings/env-file.js';
import { type Settings, shownVariables } from '../settings/environment.js';
import type { Checklist } from './checklist.js';

// The checks that are the same for a running server and for one that is yet to start.

async function versionOf(program: string | undefined, name: string): Promise<string> {
  const answer =
    program &&
    (await promisify(execFile)(program, ['--version'], { env: { PATH: process.env['PATH'] } }).catch(
      () => undefined,
    ));
  if (!answer) throw new Error(`${name} is not on the PATH; install it`);
  return answer.stdout.trim();
}

function faultIf(isNeeded: boolean): Check['status'] {
  return isNeeded ? 'fault' : 'note';
}

export async function checkPrograms(list: Checklist): Promise<void> {
  list.add('Node', 'ok', process.version);
  await list.check('git', 'fault', () => versionOf('git', 'git'));
}

export function describeRepository(
  { gitDir, mainBranch, root }: Repository,
  remote: Remote | undefined,
): string {
  return `${remote?.url ?? gitDir}, branch ${mainBranch}${root && `, root ${root}`}`;
}

/** Without the password. */
export function describeStore(directory: string, databaseUrl: string | undefined): string {
  if (databaseUrl === undefined) return `SQLite, ${join(directory, SQLITE_FILE)}`;
  const url = URL.parse(databaseUrl);
  return url ? `PostgreSQL, ${url.host}${url.pathname}` : 'PostgreSQL';
}

/** Says so if main has no workflows, which in a monorepo means that the root is not named. */
export async function noWorkflowsWarning(repository: Repository): Promise<string | undefined> {
  if ((await (await repository.main()).workflowIds()).length > 0) return undefined;
  return `There are no workflows in ${join(repository.root, WORKFLOW_DIRECTORY)}/ on ${repository.mainBranch}; commit one there, or name the folder that holds ${WORKFLOW_DIRECTORY}/ with --root.`;
}

/** Compiles main. Gives the plans of the workflows that compile. */
export async function checkWorkflows(
  list: Checklist,
  repository: Repository,
  compile: (id: string, main: CommitFiles) => Promise<Compilation | undefined>,
): Promise<Plan[]> {
  const plans: Plan[] = [];
  const warned: string[] = [];
  const compileAll = async (): Promise<string> => {
    const main = await repository.main();
    const broken: string[] = [];
    for (const id of await main.workflowIds()) {
      const { plan, diagnostics: [first] = [], warnings = [] } = (await compile(id, main)) ?? {};
      if (plan) plans.push(plan);
      if (first) broken.push(`${id} does not compile: ${first.file}:${first.line}: ${first.message}`);
      if (warnings.length > 0) warned.push(id);
    }
    if (broken.length > 0) throw new Error(broken.join('\n'));
    return `${plans.length} ${plans.length === 1 ? 'workflow' : 'workflows'}`;
  };
  const isRead = await list.check('Workflows', 'fault', compileAll);
  const warning =
    warned.length > 0
      ? `These have warnings, which "pinrun validate" shows: ${warned.join(', ')}`
      : isRead && (await noWorkflowsWarning(repository));
  if (warning) list.add('Workflows', 'warning', warning);
  return plans;
}

/** The settings, and whether all that the plans need is there. */
export async function checkSetup(
  list: Checklist,
  settings: Settings,
  execution: ExecutionEnvironment,
  plans: Plan[],
): Promise<void> {
  const { sandbox, gateways } = execution;
  const blocks = plans.flatMap((plan) => [...allBlocks(plan.graph)]);
  const hasAgent = blocks.some((block) => block.type === 'agent');
  const hasPython = blocks.some((block) => block.type === 'code' && block.language === 'python');

  list.add('Settings', 'ok', [gateways.configPath, ...shownVariables(settings)].join('\n'));
  if (sandbox.warning) list.add('Sandbox', hasAgent ? 'fault' : 'warning', sandbox.warning);
  else list.add('Sandbox', 'ok', 'bubblewrap');
  try {
    list.add(
      'Model',
      'ok',
      gateways.directory
        .resolve('default')
        .map(({ name }) => name)
        .join(', '),
    );
  } catch (error) {
    list.add('Model', 'note', withEnvFileHint(messageOf(error), settings));
  }

  const lacking = plans.flatMap((plan) => {
    const failure = gateways.preflight(plan);
    return failure ? [`${plan.id}: ${failure.message}`] : [];
  });
  if (lacking.length > 0) list.add('Needs', 'fault', lacking.join('\n'));
  else list.add('Needs', 'ok', 'every model, secret and MCP server that a workflow names is set up');
  for (const warning of gateways.secrets.warnings()) list.add('Secrets', 'warning', warning);

  const python = (await sandbox.python())?.executable;
  await list.check(
    'Python',
    faultIf(hasPython),
    async () => `${await versionOf(python, 'python3')}, ${python}`,
  );
  await list.check('Claude Code', faultIf(hasAgent), () => findClaude(settings));
}
