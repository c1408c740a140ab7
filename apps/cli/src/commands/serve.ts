import { isLoopback, listen } from '#api';
import { PinrunError, VERSION } from '#contracts';
import { OFFLINE_MODEL, Runtime, readEnvFile, readSettings } from '#runtime';
import { DEMO_DIRECTORY, prepareDemo } from '../demo.js';

export interface ServeOptions {
  repo?: string;
  data?: string;
  host?: string;
  port?: string;
  config?: string;
  envFile?: string;
  demo?: boolean;
}

function banner(runtime: Runtime, url: string, demo: boolean): string {
  const model = runtime.gateways.directory.defaultModel;
  const advice = 'for a real one, set PINRUN_MODEL (such as openai/gpt-4.1-mini) and its key';
  const [workflow, inputs] = demo ? ['research', '{"topic": "tidal power"}'] : ['WORKFLOW_ID', '{}'];
  return `Pinrun ${VERSION} is ready at ${url}

  Git      git clone ${url}/git my-workflows
  API      ${url}/api/docs
  Data     ${runtime.dataDirectory}
  Model    ${model === undefined ? `none; ${advice}` : model === OFFLINE_MODEL ? `${model}, a stand-in; ${advice}` : model}

Run a workflow:

  curl '${url}/api/workflows/${workflow}/runs?wait=120' -H 'content-type: application/json' -d '{"inputs": ${inputs}}'
`;
}

/** Settles at the first request to stop. Later ones are ignored: a terminal and npm both pass on one Ctrl-C. */
function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => resolve());
  });
}

export async function serve({ demo = false, ...options }: ServeOptions): Promise<void> {
  const settings = readSettings({
    ...(options.envFile === undefined ? {} : readEnvFile(options.envFile)),
    ...Object.fromEntries(Object.entries(process.env).filter(([, value]) => value)),
    ...(options.host !== undefined && { PINRUN_HOST: options.host }),
    ...(options.port !== undefined && { PINRUN_PORT: options.port }),
  });
  if (!isLoopback(settings.host)) {
    throw new PinrunError(
      'SETUP_INVALID',
      `Pinrun has no login, so it will not listen on ${settings.host}; use 127.0.0.1, and an SSH tunnel to reach it from elsewhere.`,
    );
  }
  const stop = stopRequested();
  const data = options.data ?? (demo ? DEMO_DIRECTORY : undefined);
  const repo = demo && data ? await prepareDemo(data, settings.branch) : (options.repo ?? process.cwd());
  const runtime = await Runtime.open(
    { ...settings, lastResortModel: demo ? OFFLINE_MODEL : undefined },
    { repo, data, config: options.config, envFile: options.envFile },
  );
  try {
    const server = await listen(runtime, VERSION);
    runtime.start();
    if (runtime.sandbox.warning) console.error(`Warning: ${runtime.sandbox.warning}`);
    console.log(banner(runtime, server.url, demo));
    await stop;
    await runtime.stop();
    await server.close();
  } finally {
    await runtime.close();
  }
}
