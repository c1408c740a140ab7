import type { Logger } from 'pino';
import { type ConfigSource, Failure, getOwn } from '#contracts';
import { didYouMean } from '#language';
import { ProxyServer, listProxies } from '#models';
import type { ExecutionConfig } from '../config.js';
import { Mask } from './mask.js';

/** A shorter value is not masked, so it may not be used as a secret. */
const MIN_SECRET_LENGTH = 4;
/** Matches values that are common in ordinary data: a word in one case or with a capital, or a small number. */
const ORDINARY_WORD = /^(\p{Lu}?\p{Ll}{1,12}|\p{Lu}{1,12}|\d{1,6})$/u;

/** A secret's entry in config.yaml, with its name and its value. */
export type Secret = NonNullable<ExecutionConfig['secrets']>[string] & { name: string; value: string };

export function secretDeniedFailure(message: string): Failure {
  return new Failure('secret_denied', message);
}

/**
 * Looks up secrets for the executors and gateways, and provides the `Mask` that hides them. config.yaml lists each
 * secret and who may use it. Its value comes from the server's environment variable of the same name.
 */
export class Secrets {
  private readonly maskByConfig = new WeakMap<ExecutionConfig, Mask>();
  private readonly loggedWarnings = new Set<string>();

  constructor(
    private readonly variables: NodeJS.ProcessEnv,
    private readonly config: ConfigSource<ExecutionConfig>,
    private readonly log: Logger,
  ) {}

  /** The mask covers every secret, not only those of one block: a secret that was once sent can come back anywhere. */
  get mask(): Mask {
    const config = this.config.current();
    const cached = this.maskByConfig.get(config);
    if (cached) return cached;
    const mask = new Mask([...this.listValuesToMask(), ...this.listProxyCredentials()]);
    this.logWarnings();
    this.maskByConfig.set(config, mask);
    return mask;
  }

  /** Returns a warning for each secret whose value is so ordinary that masking it would damage unrelated data. */
  listWarnings(): string[] {
    return this.listValuesToMask()
      .filter(([, value]) => ORDINARY_WORD.test(value))
      .map(
        ([name]) =>
          `The secret ${name} is an ordinary word or number, so masking also rewrites it in unrelated data, as [secret ${name}]; give it a long random value.`,
      );
  }

  /** Logs the warnings that have not been logged before. */
  logWarnings(): void {
    const newWarnings = this.listWarnings().filter((warning) => !this.loggedWarnings.has(warning));
    for (const warning of newWarnings) {
      this.loggedWarnings.add(warning);
      this.log.warn(warning);
    }
  }

  /** Throws a `Failure` if the secret is not in config.yaml, or if its value is missing or too short. */
  resolve(name: string): Secret {
    const { secrets } = this.config.current();
    const entry = getOwn(secrets, name);
    if (!entry) {
      const hint =
        didYouMean(name, Object.keys(secrets ?? {})) || `; add it under "secrets" in ${this.config.path}`;
      throw new Failure('not_configured', `unknown secret "${name}"${hint}`);
    }
    const value = this.variables[name];
    if (!value)
      throw new Failure('not_configured', `the secret ${name} has no value; set the variable ${name}`);
    if (value.length < MIN_SECRET_LENGTH)
      throw new Failure(
        'not_configured',
        `the secret ${name} is too short to be masked; it needs ${MIN_SECRET_LENGTH} characters`,
      );
    return { ...entry, name, value };
  }

  /** Like `resolve`, but also throws if the run is a draft and the secret is not allowed in simulations. */
  resolveForRun(name: string, run: { isDraft: boolean }): Secret {
    const secret = this.resolve(name);
    if (run.isDraft && !secret.simulations)
      throw secretDeniedFailure(
        `a simulation does not get the secret ${name}, unless its entry in the settings says simulations: true`,
      );
    return secret;
  }

  /** A proxy's error page may quote the request's headers, which hold `user:password` in base64. */
  private listProxyCredentials(): [name: string, value: string][] {
    return listProxies(this.variables).flatMap((proxy): [string, string][] =>
      proxy instanceof ProxyServer && proxy.credentials && proxy.credentials.length >= MIN_SECRET_LENGTH
        ? [[proxy.setting, proxy.credentials]]
        : [],
    );
  }

  /** Lists the secrets, and the environment variables that are passed to MCP servers or used as their API keys. */
  private listValuesToMask(): [name: string, value: string][] {
    const { secrets, mcp } = this.config.current();
    const mcpVariableNames = Object.values(mcp ?? {}).flatMap(({ env, api_key_env }) => [
      ...(Array.isArray(env) ? env : []),
      api_key_env ?? '',
    ]);
    return [...new Set([...Object.keys(secrets ?? {}), ...mcpVariableNames])]
      .map((name): [string, string] => [name, this.variables[name] ?? ''])
      .filter(([, value]) => value.length >= MIN_SECRET_LENGTH);
  }
}
