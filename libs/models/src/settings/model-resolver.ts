import { type ConfigSource, Failure, getOwn, catchFailure } from '#contracts';
import { didYouMean } from '#language';
import type { ModelConfig, ModelLimits } from './config.js';

type ProviderEntry = NonNullable<ModelConfig['providers']>[string];

/** A provider's API with its address and key, resolved from config.yaml and the environment. */
export interface Provider {
  type: ProviderEntry['type'];
  baseUrl: string;
  key: string | undefined;
  /** The names of the settings that hold the key and the base URL, for error messages. */
  keySetting: string;
  urlSetting: string;
  idleTimeoutMs: number | undefined;
  limits: ModelLimits | undefined;
}

export interface Model {
  /** `provider/model` */
  name: string;
  /** The provider's own name for the model: the part after the first slash. */
  id: string;
  /** Undefined for `offline/echo`. */
  provider: Provider | undefined;
  /** The price from config.yaml, in USD per million tokens. `offline/echo` is free by default. */
  price: NonNullable<ModelConfig['prices']>[string] | undefined;
}

export interface ModelSettings {
  /** `PINRUN_MODEL`, which overrides the alias `default`. */
  model: string | undefined;
  /** The model of the alias `default`, if neither `model` nor config.yaml sets one. */
  fallbackDefaultModel?: string;
  /** Where API keys and base URLs are looked up. */
  environment: NodeJS.ProcessEnv;
}

export const OFFLINE_MODEL = 'offline/echo';

const BUILT_IN_PROVIDERS = {
  openai: {
    keyVariable: 'OPENAI_API_KEY',
    urlVariables: ['OPENAI_BASE_URL'],
    defaultUrl: 'https://api.openai.com/v1',
  },
  anthropic: {
    keyVariable: 'ANTHROPIC_API_KEY',
    urlVariables: ['ANTHROPIC_BASE_URL'],
    defaultUrl: 'https://api.anthropic.com/v1',
  },
  google: {
    keyVariable: 'GOOGLE_GENERATIVE_AI_API_KEY',
    urlVariables: ['GOOGLE_GENERATIVE_AI_BASE_URL', 'GOOGLE_BASE_URL'],
    defaultUrl: 'https://generativelanguage.googleapis.com/v1beta',
  },
};

function isBuiltIn(name: string): name is keyof typeof BUILT_IN_PROVIDERS {
  return Object.hasOwn(BUILT_IN_PROVIDERS, name);
}

function notConfigured(message: string): Failure {
  return new Failure('not_configured', message);
}

/**
 * Validates a base URL, and adds the vendor's API version if the URL has no path. The vendors' own SDKs disagree on
 * whether a base URL includes the version, so both forms are accepted.
 */
function normalizeBaseUrl(type: Provider['type'], url: string, setting: string): string {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.username || parsed.password) {
    throw notConfigured(`${setting} must be an http or https URL, without a password in it`);
  }
  const version =
    parsed.pathname === '/' && isBuiltIn(type) ? new URL(BUILT_IN_PROVIDERS[type].defaultUrl).pathname : '';
  return url.replace(/\/+$/, '') + version;
}

/**
 * Resolves a model name or alias in a workflow to models that can be called, for the gateways and the agent executor.
 * It reads the current configuration on every call.
 */
export class ModelResolver {
  constructor(
    private readonly settings: ModelSettings,
    private readonly config: ConfigSource<ModelConfig>,
  ) {}

  /** Returns the models for a name in fallback order, without those that are not configured. Throws if none is left. */
  resolve(name: string): Model[] {
    const config = this.config.current();
    const models = this.expandAlias(name, config).map((each) =>
      catchFailure(() => this.resolveModel(each, config)),
    );
    const usable = models.filter((model): model is Model => !(model instanceof Failure));
    if (usable.length > 0) return usable;
    throw notConfigured(
      models
        .filter((model) => model instanceof Failure)
        .map((failure) => failure.message)
        .join('; '),
    );
  }

  /** The models of the alias `default`, joined with commas for display. */
  get defaultModel(): string | undefined {
    const models = catchFailure(() => this.expandAlias('default', this.config.current()));
    return models instanceof Failure ? this.settings.model : models.join(', ');
  }

  /** Returns the names of all aliases. If `default` is not set, it is listed only when there is no other. */
  listAliases(): string[] {
    const aliases = Object.keys(this.config.current().models ?? {});
    const listsDefault = this.defaultModel !== undefined || aliases.length === 0;
    return listsDefault ? [...new Set(['default', ...aliases])] : aliases;
  }

  /** Returns the `provider/model` names of an alias, also of those that are not configured. */
  listModelsOf(alias: string): string[] {
    return this.expandAlias(alias, this.config.current());
  }

  /** Returns the `provider/model` names that an alias stands for. A name of that form stands for itself. */
  private expandAlias(name: string, config: ModelConfig): string[] {
    const target = (name === 'default' && this.settings.model) || name;
    if (target.includes('/')) return [target];
    const aliased =
      getOwn(config.models, target) ??
      (target === 'default' ? this.settings.fallbackDefaultModel : undefined);
    if (aliased) return [aliased].flat();
    if (target === 'default')
      throw notConfigured(
        'no default model is set; set PINRUN_MODEL, for example to openai/gpt-4.1-mini, or to offline/echo to try things without a key',
      );
    const hint =
      didYouMean(target, Object.keys(config.models ?? {})) ||
      `; write provider/model, or add it under "models" in ${this.config.path}`;
    throw notConfigured(`unknown model alias "${target}"${hint}`);
  }

  private resolveModel(name: string, config: ModelConfig): Model {
    const slash = name.indexOf('/');
    const id = name.slice(slash + 1);
    const price = getOwn(config.prices, name);
    if (name === OFFLINE_MODEL)
      return { name, id, provider: undefined, price: price ?? { input: 0, output: 0 } };
    return { name, id, provider: this.resolveProvider(name.slice(0, slash), config), price };
  }

  private resolveProvider(name: string, config: ModelConfig): Provider {
    const { environment } = this.settings;
    const entry = getOwn(config.providers, name);
    const type = entry?.type ?? (isBuiltIn(name) ? name : undefined);
    if (!type) {
      const hint = didYouMean(name, [
        ...Object.keys(BUILT_IN_PROVIDERS),
        ...Object.keys(config.providers ?? {}),
      ]);
      throw notConfigured(
        `unknown provider "${name}"${hint || `; add it under "providers" in ${this.config.path}`}`,
      );
    }
    const builtIn = isBuiltIn(type) ? BUILT_IN_PROVIDERS[type] : undefined;
    // A vendor's key is sent to a custom `base_url` only if the entry names its variable in `api_key_env`.
    const keyVariable = entry?.api_key_env ?? (entry?.base_url ? undefined : builtIn?.keyVariable);
    const key = keyVariable && environment[keyVariable];
    if (keyVariable && !key) throw notConfigured(`the provider "${name}" has no key; set ${keyVariable}`);
    if (key && !/^[ -~]+$/.test(key))
      throw notConfigured(`${keyVariable} holds a character that no key has; copy the key again`);

    const urlVariable =
      builtIn?.urlVariables.find((variable) => environment[variable]) ?? builtIn?.urlVariables[0] ?? '';
    const urlSetting = entry?.base_url ? `providers.${name}.base_url` : urlVariable;
    const baseUrl = normalizeBaseUrl(
      type,
      entry?.base_url ?? environment[urlVariable] ?? builtIn?.defaultUrl ?? '',
      urlSetting,
    );
    return {
      type,
      baseUrl,
      key,
      keySetting: keyVariable ?? `providers.${name}.api_key_env`,
      urlSetting,
      idleTimeoutMs: entry?.idle_timeout,
      limits: entry?.limits,
    };
  }
}
