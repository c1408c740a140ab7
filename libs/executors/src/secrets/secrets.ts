import type { Logger } from 'pino';
import { type ConfigSource, Failure, entryOf } from '#contracts';
import { didYouMean } from '#language';
import type { ExecutionConfig } from '../config.js';
import { Mask } from './mask.js';

const SHORTEST = 4;
/** A word in one case or with a capital, or a small number: what turns up in data that has no secret in it. */
const ORDINARY_WORD = /^(\p{Lu}?\p{Ll}{1,12}|\p{Lu}{1,12}|\d{1,6})$/u;

export type Secret = NonNullable<ExecutionConfig['secrets']>[string] & { name: string; value: string };

export function secretDenied(message: string): Failure {
  return new Failure('secret_denied', message);
}

/** The server's secrets, and who may have which. */
export class Secrets {
  private readonly masks = new WeakMap<ExecutionConfig, Mask>();
  private readonly logged = new Set<string>();

  constructor(
    private readonly environment: NodeJS.ProcessEnv,
    private readonly config: ConfigSource<ExecutionConfig>,
    private readonly log: Logger,
  ) {}

  /** For all secrets, not only those in use: what was sent once can come back at any time. */
  get mask(): Mask {
    const config = this.config.current();
    const known = this.masks.get(config);
    if (known) return known;
    const mask = new Mask(this.maskedValues());
    this.logWarnings();
    this.masks.set(config, mask);
    return mask;
  }

  warnings(): string[] {
    return this.maskedValues()
      .filter(([, value]) => ORDINARY_WORD.test(value))
      .map(
        ([name]) =>
          `The secret ${name} is an ordinary word or number, so masking also rewrites it in unrelated data, as [secret ${name}]; give it a long random value.`,
      );
  }

  /** Logs those that it has not logged yet. */
  logWarnings(): void {
    for (const warning of this.warnings().filter((each) => !this.logged.has(each))) {
      this.logged.add(warning);
      this.log.warn(warning);
    }
  }

  /** Throws if it is not set up. */
  find(name: string): Secret {
    const { secrets } = this.config.current();
    const entry = entryOf(secrets, name);
    if (!entry) {
      const hint =
        didYouMean(name, Object.keys(secrets ?? {})) || `; add it under "secrets" in ${this.config.path}`;
      throw new Failure('not_configured', `unknown secret "${name}"${hint}`);
    }
    const value = this.environment[name];
    if (!value)
      throw new Failure('not_configured', `the secret ${name} has no value; set the variable ${name}`);
    if (value.length < SHORTEST)
      throw new Failure(
        'not_configured',
        `the secret ${name} is too short to be masked; it needs ${SHORTEST} characters`,
      );
    return { ...entry, name, value };
  }

  /** Throws if the run may not have it. */
  open(name: string, run: { isDraft: boolean }): Secret {
    const secret = this.find(name);
    if (run.isDraft && !secret.simulations)
      throw secretDenied(
        `a simulation does not get the secret ${name}, unless its entry in the settings says simulations: true`,
      );
    return secret;
  }

  /** The secrets, and the variables that MCP servers get. */
  private maskedValues(): [name: string, value: string][] {
    const { secrets, mcp } = this.config.current();
    const ofServers = Object.values(mcp ?? {}).flatMap(({ env, api_key_env }) => [
      ...(Array.isArray(env) ? env : []),
      api_key_env ?? '',
    ]);
    return [...new Set([...Object.keys(secrets ?? {}), ...ofServers])]
      .map((name): [string, string] => [name, this.environment[name] ?? ''])
      .filter(([, value]) => value.length >= SHORTEST);
  }
}
