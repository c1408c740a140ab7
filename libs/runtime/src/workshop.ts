import { type Logger, destination, pino, stdTimeFunctions } from 'pino';
import { packageFile } from './package-file.js';
import type { ArtifactShelf } from './executors/artifacts.js';
import { Executors } from './executors/executors.js';
import { JavaScriptExecutor } from './executors/javascript.js';
import { executorTable } from './executors/table.js';
import { Gateways } from './gateways.js';
import { type Sandbox, openSandbox } from './sandbox/sandbox.js';
import type { Settings } from './settings/environment.js';
import { UnixLocalHarness } from './workers/unix-local-harness.js';
import type { Workspaces } from './workspace/workspaces.js';

const WORKER_HEARTBEAT_MS = 2000;

function openLog({ logLevel: level, formatLogLine }: Settings): Logger {
  // A log that cannot be written, as on a full disk, must not take the server down with it.
  const output = destination({ fd: 2, sync: true, maxLength: 1_000_000 }).on('error', () => undefined);
  return pino(
    {
      level,
      base: null,
      hooks: { streamWrite: formatLogLine },
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    output,
  );
}

/** All that it takes to carry attempts out, with no store and no repository: a server has one, as does `pinrun test`. */
export class Workshop {
  readonly harness: UnixLocalHarness;
  private readonly javascript = new JavaScriptExecutor();

  private constructor(
    readonly settings: Settings,
    readonly sandbox: Sandbox,
    readonly gateways: Gateways,
    readonly log: Logger,
  ) {
    this.harness = new UnixLocalHarness({
      sandbox,
      bundle: packageFile('dist/bin/worker-harness.cjs'),
      heartbeatMs: WORKER_HEARTBEAT_MS,
      reuse: settings.workerReuse,
    });
  }

  /** `hidden` are paths that nothing in the sandbox may see. */
  static async open(
    settings: Settings,
    config: { path: string; mustExist: boolean },
    hidden: string[],
  ): Promise<Workshop> {
    const log = openLog(settings);
    const gateways = new Gateways(settings, config, log);
    return new Workshop(settings, await openSandbox(settings, [...hidden, config.path]), gateways, log);
  }

  executors(workspaces: Workspaces, artifacts: ArtifactShelf): Executors {
    const { settings, sandbox, gateways, harness, javascript, log } = this;
    const table = executorTable({ settings, sandbox, workspaces, gateways, harness, javascript, artifacts });
    return new Executors(table, settings.maxConcurrentNodes, gateways.moderation, log);
  }

  async close(): Promise<void> {
    this.harness.close();
    await Promise.all([this.javascript.close(), this.gateways.mcp.close()]);
  }
}
