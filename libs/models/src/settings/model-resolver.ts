import { LRUCache } from 'lru-cache';
import { type ConfigSource, Failure, type JsonObject, getOwn, catchFailure } from '#contracts';
import { didYouMean } from '#language';
import { ProxyServer, findProxy } from '../http/proxy-server.js';
import { resolveAzure } from './azure.js';
import { resolveBedrock } from './bedrock.js';
import type { ModelConfig, ModelLimits, ProviderEntry } from './config.js';
import { resolveDirectApi } from './direct-api.js';
import { hasKeyHeader } from './headers.js';
import { type ProviderAccess, ProviderSetup, notConfigured } from './provider-setup.js';
import { listCredentialFiles, resolveVertex } from './vertex.js';

/** A provider's API with its address and credentials, resolved for one model from config.yaml and the environment. */
export interface Provider extends ProviderAccess {
  type: ProviderEntry['type'];
  /** The proxy for `baseUrl`. */
  proxy: ProxyServer | undefined;
  /** Returns the proxy for another host that the provider needs, such as its token service. */
  proxyFor: (url: string) => ProxyServer | undefined;
  idleTimeoutMs: number | undefined;
  limits: ModelLimits | undefined;
  /** Fields that are merged into the body of each request for an answer. */
  options: JsonObject | undefined;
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

/** The types that are also the names of providers, which need no entry in config.yaml. */
const BUILT_IN_PROVIDERS = ['openai', 'anthropic', 'google', 'azure', 'bedrock', 'vertex'] as const;

const RESOLVERS: Record<Provider['type'], (setup: ProviderSetup, modelId: string) => ProviderAccess> = {
  openai: resolveDirectApi,
  anthropic: resolveDirectApi,
  google: resolveDirectApi,
  'openai-compatible': resolveDirectApi,
  azure: resolveAzure,
  bedrock: resolveBedrock,
  vertex: resolveVertex,
};

/** These types have the model's id in the URL. A workflow chooses the id, so it must not lead to another path. */
const TYPES_WITH_ID_IN_URL = new Set<Provider['type']>(['google', 'azure', 'bedrock', 'vertex']);
const UNSAFE_IN_PATH = /[?#%\\\s\p{Cc}]|(^|\/)\.*(\/|$)/u;

/**
 * Resolves a model name or alias in a workflow to models that can be called, for the gateways and the agent executor.
 * It reads the current configuration on every call.
 */
export class ModelResolver {
  /** The models that were resolved under one version of config.yaml, by name. */
  private cache: { config: ModelConfig; models: LRUCache<string, Model> } | undefined;

  constructor(
    private readonly settings: ModelSettings,
    private readonly config: ConfigSource<ModelConfig>,
  ) {}

  /** Returns the models for a name in fallback order, without those that are not configured. Throws if none is left. */
  resolve(name: string): Model[] {
    const config = this.config.current();
    const models = this.expandAlias(name, config).map((each) =>
      catchFailure(() => this.resolveCached(each, config)),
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

  /** Says of each provider in config.yaml where it is and which setting holds its credentials, or what it lacks. */
  describeProviders(): { name: string; description: string | Failure }[] {
    const config = this.config.current();
    return Object.keys(config.providers ?? {}).map((name) => ({
      name,
      description: catchFailure(() => {
        const { type, baseUrl, keySetting, key, headers, credentials } = this.resolveProvider(
          name,
          'any',
          config,
        );
        const isAuthorized = key ?? credentials ?? hasKeyHeader(headers);
        return `${type} at ${new URL(baseUrl).host}, ${isAuthorized ? `with ${keySetting}` : 'without a key'}`;
      }),
    }));
  }

  /** The files that may hold a provider's credentials, which the sandbox must hide. */
  listCredentialFiles(): string[] {
    return listCredentialFiles(
      Object.values(this.config.current().providers ?? {}),
      this.settings.environment,
    );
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

  private resolveCached(name: string, config: ModelConfig): Model {
    if (this.cache?.config !== config) this.cache = { config, models: new LRUCache({ max: 500 }) };
    const { models } = this.cache;
    const model = models.get(name) ?? this.resolveModel(name, config);
    // Credentials may come from a file, which can be replaced at any time.
    if (!model.provider?.credentials) models.set(name, model);
    return model;
  }

  private resolveModel(name: string, config: ModelConfig): Model {
    const slash = name.indexOf('/');
    const id = name.slice(slash + 1);
    const price = getOwn(config.prices, name);
    if (name === OFFLINE_MODEL)
      return { name, id, provider: undefined, price: price ?? { input: 0, output: 0 } };
    return { name, id, provider: this.resolveProvider(name.slice(0, slash), id, config), price };
  }

  private resolveProvider(name: string, modelId: string, config: ModelConfig): Provider {
    const { environment } = this.settings;
    const entry = getOwn(config.providers, name);
    const type = entry?.type ?? BUILT_IN_PROVIDERS.find((builtIn) => builtIn === name);
    if (!type) {
      const hint = didYouMean(name, [...BUILT_IN_PROVIDERS, ...Object.keys(config.providers ?? {})]);
      throw notConfigured(
        `unknown provider "${name}"${hint || `; add it under "providers" in ${this.config.path}`}`,
      );
    }
    if (TYPES_WITH_ID_IN_URL.has(type) && UNSAFE_IN_PATH.test(modelId))
      throw notConfigured(`"${modelId}" cannot be the name of a model of the provider "${name}"`);
    const access = RESOLVERS[type](new ProviderSetup(name, entry ?? { type }, environment), modelId);
    const proxyFor = (url: string): ProxyServer | undefined =>
      entry?.proxy
        ? new ProxyServer(`providers.${name}.proxy`, entry.proxy)
        : findProxy(environment, new URL(url));
    return {
      type,
      ...access,
      proxy: proxyFor(access.baseUrl),
      proxyFor,
      idleTimeoutMs: entry?.idle_timeout,
      limits: entry?.limits,
      options: entry?.options,
    };
  }
}
