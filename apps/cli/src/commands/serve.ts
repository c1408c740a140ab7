import { once } from 'node:events';
import { isLoopback } from '#api';
import { DATA_DIRECTORIES, PinrunError, VERSION } from '#contracts';
import { type Runtime, withEnvFileHint } from '#host';
import { OFFLINE_MODEL } from '#models';
import { prepareDemo } from '../demo.js';
import type { LocationOptions } from '../discovery.js';
import { startLocalServer, loadSettings } from '../local-server.js';
import { formatLogLine } from '../log-format.js';
import { onStopSignals } from '../signals.js';
import { isTerminal } from '../terminal.js';

function describeDefaultModel(runtime: Runtime): string {
  const model = runtime.execution.gateways.modelResolver.defaultModel;
  const hint = withEnvFileHint(
    'for a real one, set PINRUN_MODEL (such as openai/gpt-4.1-mini) and its key',
    runtime.settings,
  );
  if (model === undefined) return `none; ${hint}`;
  return model === OFFLINE_MODEL ? `${model}, a stand-in; ${hint}` : model;
}

function formatBanner(runtime: Runtime, url: string, demo: boolean): string {
  const [workflow, inputs] = demo ? ['research', '{"topic": "tidal power"}'] : ['WORKFLOW_ID', '{}'];
  return `Pinrun ${VERSION} is ready at ${url}

  Console  ${url}
  Git      git clone ${url}/git my-workflows
  API      ${url}/api/docs
  Data     ${runtime.dataDirectory}
  Model    ${describeDefaultModel(runtime)}

Run a workflow:

  curl '${url}/api/workflows/${workflow}/runs?wait=120' ${runtime.services.tokens.isLoginRequired ? '-H "authorization: Bearer $PINRUN_TOKEN" ' : ''}-H 'content-type: application/json' -d '{"inputs": ${inputs}}'
`;
}

/** Refuses to expose a server that has no login, prints the warnings, and recovers the unfinished runs. */
async function checkAndRecover(runtime: Runtime): Promise<void> {
  const { host: address, allowedHosts } = runtime.settings;
  if (!runtime.services.tokens.isLoginRequired && (!isLoopback(address) || allowedHosts.length > 0)) {
    const refused = isLoopback(address) ? 'answer to PINRUN_ALLOWED_HOSTS' : `listen on ${address}`;
    throw new PinrunError(
      'SETUP_INVALID',
      `Pinrun will not ${refused} without a login; make a token first, with "pinrun token create NAME --scope admin".`,
    );
  }
  for (const warning of await runtime.warnings()) console.error(`Warning: ${warning}`);
  await runtime.recover();
}

/** The first signal to stop resolves `requested`, and the second aborts `cutShort`. */
function watchForStop(): { requested: Promise<unknown>; cutShort: AbortSignal } {
  const [first, second] = [new AbortController(), new AbortController()];
  onStopSignals(() => (first.signal.aborted ? second : first).abort());
  return { requested: once(first.signal, 'abort'), cutShort: second.signal };
}

export async function serve({
  demo = false,
  ...options
}: LocationOptions & { host?: string; port?: string; demo?: boolean }): Promise<void> {
  const settings = loadSettings(options, { PINRUN_HOST: options.host, PINRUN_PORT: options.port });
  // A remote's password would otherwise show in `ps` for as long as the server runs.
  if (options.repo?.includes('@')) process.title = 'pinrun serve';
  const stop = watchForStop();
  const data = options.data ?? (demo ? DATA_DIRECTORIES.demo : undefined);
  const repo = demo && data ? await prepareDemo(data, settings.branch) : options.repo;
  const server = await startLocalServer(
    {
      ...settings,
      ...(demo && { root: '', fallbackDefaultModel: OFFLINE_MODEL }),
      formatLogLine: isTerminal(process.stderr) ? formatLogLine : undefined,
    },
    { ...options, repo, data },
    checkAndRecover,
  );
  const { runtime, url } = server;
  runtime.serve();
  console.log(formatBanner(runtime, url, demo));
  await stop.requested;
  await server.close(stop.cutShort);
}
