import { ExecutionEnvironment } from '#executors';
import { type LimitLedger, MemoryLimitLedger } from '#models';
import { ConfigFile, type ConfigLocation } from './settings/config-file.js';
import { withEnvFileHint } from './settings/env-file.js';
import type { Settings } from './settings/environment.js';
import { openLog } from './telemetry/log.js';

/**
 * Opens the log and config.yaml, and with them everything that running blocks needs. A server, `pinrun test` and
 * `pinrun doctor` all start here. Nothing in the sandbox may see `hiddenPaths`.
 */
export async function openExecutionEnvironment(
  settings: Settings,
  { path, mustExist }: ConfigLocation,
  hiddenPaths: string[],
  ledger: LimitLedger = new MemoryLimitLedger(),
): Promise<ExecutionEnvironment> {
  const log = openLog(settings);
  const config = new ConfigFile(path, mustExist, log);
  const addSetupHint = (message: string): string => withEnvFileHint(message, settings);
  return ExecutionEnvironment.open({ settings, config, log, ledger, addSetupHint }, hiddenPaths);
}
