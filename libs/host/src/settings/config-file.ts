import { readFileSync, statSync } from 'node:fs';
import type { Logger } from 'pino';
import { type ConfigSource, PinrunError, messageOf } from '#contracts';
import { type ExecutionConfig, executionConfigSchema } from '#executors';
import { DiagnosticCollector, formatDiagnostics, readFields, readYaml } from '#language';

export interface ConfigLocation {
  path: string;
  /** True if the user named the file, so that a missing one is an error. */
  mustExist: boolean;
}

function parseConfig(path: string): ExecutionConfig {
  const problems = new DiagnosticCollector();
  const file = problems.openFile(path, readFileSync(path));
  const root = file && readYaml(file);
  const config = root && root.value !== null ? readFields(root, executionConfigSchema) : {};
  const findings = problems.toReport();
  if (findings.diagnostics.length === 0) return config;
  // The error does not quote the lines of the file, because someone may have pasted an API key into one.
  throw new PinrunError(
    'SETUP_INVALID',
    formatDiagnostics([{ ...findings, texts: new Map() }])
      .join('')
      .trimEnd(),
  );
}

/**
 * Supplies the contents of config.yaml to the execution environment, and reads the file again whenever it has changed.
 * After an invalid edit, the last valid settings stay in force.
 */
export class ConfigFile implements ConfigSource<ExecutionConfig> {
  private fingerprint: string | undefined;
  private config: ExecutionConfig;
  rejectedEdit: string | undefined;

  constructor(
    readonly path: string,
    mustExist: boolean,
    private readonly log: Logger,
  ) {
    this.fingerprint = this.readFingerprint();
    if (mustExist && !this.fingerprint)
      throw new PinrunError('SETUP_INVALID', `There is no settings file at ${path}; check the path.`);
    this.config = this.fingerprint ? parseConfig(path) : {};
  }

  current(): ExecutionConfig {
    const fingerprint = this.readFingerprint();
    if (fingerprint === this.fingerprint) return this.config;
    this.fingerprint = fingerprint;
    this.rejectedEdit = undefined;
    try {
      this.config = fingerprint ? parseConfig(this.path) : {};
    } catch (error) {
      this.rejectedEdit = `The settings stay as they were: ${messageOf(error)}`;
      this.log.warn(this.rejectedEdit);
    }
    return this.config;
  }

  /** Returns a string that changes whenever the file does, or undefined if there is no such file. */
  private readFingerprint(): string | undefined {
    const stats = statSync(this.path, { throwIfNoEntry: false });
    return stats?.isFile() ? `${stats.ino} ${stats.size} ${stats.ctimeMs}` : undefined;
  }
}
