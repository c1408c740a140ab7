import { Failure } from '#contracts';
import { didYouMean } from '#language';
import { type Config, type ConfigFile, entryOf } from '../settings/config-file.js';
import type { Environment } from '../settings/environment.js';
import { Mask } from './mask.js';

const SHORTEST = 4;

export type Secret = NonNullable<Config['secrets']>[string] & { name: string; value: string };

export function secretDenied(message: string): Failure {
  return new Failure('secret_denied', message);
}

/** The server's secrets, and who may have which. */
export class Secrets {
  private readonly masks = new WeakMap<Config, Mask>();

  constructor(
    private readonly environment: Environment,
    private readonly config: ConfigFile,
  ) {}

  /** For all secrets, not only those in use: what was sent once can come back at any time. */
  get mask(): Mask {
    const config = this.config.current();
    const known = this.masks.get(config);
    if (known) return known;
    const ofServers = Object.values(config.mcp ?? {}).flatMap(({ env, api_key_env }) => [
      ...(Array.isArray(env) ? env : []),
      api_key_env ?? '',
    ]);
    const values = [...Object.keys(config.secrets ?? {}), ...ofServers].map((name): [string, string] => [
      name,
      this.environment[name] ?? '',
    ]);
    const mask = new Mask(values.filter(([, value]) => value.length >= SHORTEST));
    this.masks.set(config, mask);
    return mask;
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
}
