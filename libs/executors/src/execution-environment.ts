import type { Logger } from 'pino';
import { packageFile } from '#contracts/package-file';
import { type Sandbox, UnixLocalHarness, type Workspaces, openSandbox } from '#sandbox';
import type { ArtifactShelf } from './blocks/artifacts.js';
import { JavaScriptExecutor } from './blocks/javascript.js';
import { type GatewayOptions, Gateways } from './gateways.js';
import type { ExecutionSettings } from './settings.js';
import { executorTable } from './table.js';
import { TaskRunner } from './task-runner.js';

const WORKER_HEARTBEAT_MS = 2000;

/** All that it takes to carry attempts out, with no store and no repository: a server has one, as does `pinrun test`. */
export class ExecutionEnvironment {
  readonly harness: UnixLocalHarness;
  private readonly javascript = new JavaScriptExecutor();

  private constructor(
    private readonly settings: ExecutionSettings,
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

  /** Nothing in the sandbox may see `hiddenPaths`, nor config.yaml. */
  static async open(options: GatewayOptions, hiddenPaths: string[]): Promise<ExecutionEnvironment> {
    const { settings, config, log } = options;
    const gateways = new Gateways(options);
    const sandbox = await openSandbox(settings, [...hiddenPaths, config.path]);
    return new ExecutionEnvironment(settings, sandbox, gateways, log);
  }

  createTaskRunner(workspaces: Workspaces, artifacts: ArtifactShelf): TaskRunner {
    const { settings, sandbox, gateways, harness, javascript, log } = this;
    const table = executorTable({ settings, sandbox, workspaces, gateways, harness, javascript, artifacts });
    return new TaskRunner(table, settings.maxConcurrentNodes, gateways.moderation, log);
  }

  async close(): Promise<void> {
    this.harness.close();
    await Promise.all([this.javascript.close(), this.gateways.mcp.close()]);
  }
}
