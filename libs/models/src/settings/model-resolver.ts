import { type ConfigSource, Failure, entryOf, orFailure } from '#contracts';
import { didYouMean } from '#language';
import type { ModelConfig } from './config.js';

type ProviderEntry = NonNullable<ModelConfig['providers']>[string];

export interface Provider {
  type: ProviderEntry['type'];
  baseUrl: string;
  key: string | undefined;
  /** The settings to name when something is wrong with the key or the address. */
  keySetting: string;
  urlSetting: string;
}

export interface Model {
  /** `provider/model` */
  name: string;
  id: string;
  /** None for `offline/echo`. */
  provider: Provider | undefined;
  price: NonNullable<ModelConfig['prices']>[string] | undefined;
}

export interface ModelSettings {
  /** `PINRUN_MODEL`, which overrides the alias `default`. */
  model: string | undefined;
  /** The alias `default`, if neither `model` nor config.yaml sets it. */
  lastResortModel?: string;
  /** Where API keys and base URLs are looked up. */
  environment: NodeJS.ProcessEnv;
}

export const OFFLINE_MODEL = 'offline/echo';

const BUILT_IN = {
  openai: { key: 'OPENAI_API_KEY', urls: ['OPENAI_BASE_URL'], url: 'https://api.openai.com/v1' },
  anthropic: { key: 'ANTHROPIC_API_KEY', urls: ['ANTHROPIC_BASE_URL'], url: 'https://api.anthropic.com/v1' },
  google: {
    key: 'GOOGLE_GENERATIVE_AI_API_KEY',
    urls: ['GOOGLE_GENERATIVE_AI_BASE_URL', 'GOOGLE_BASE_URL'],
    url: 'https://generativelanguage.googleapis.com/v1beta',
  },
};

function isBuiltIn(name: string): name is keyof typeof BUILT_IN {
  return Object.hasOwn(BUILT_IN, name);
}

function notConfigured(message: string): Failure {
  return new Failure('not_configured', message);
}

/** The vendors' own SDKs differ on whether a base URL holds the API version, so both forms are taken. */
function withVersion(type: Provider['type'], url: string, setting: string): string {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.username || parsed.password) {
    throw notConfigured(`${setting} must be an http or https URL, without a password in it`);
  }
  const version = parsed.pathname === '/' && isBuiltIn(type) ? new URL(BUILT_IN[type].url).pathname : '';
  return url.replace(/\/+$/, '') + version;
}

/** Turns a name from a workflow into models that can be called, by the settings as they are now. */
export class ModelDirectory {
  constructor(
    private readonly settings: ModelSettings,
    private readonly config: ConfigSource<ModelConfig>,
  ) {}

  /** An alias's models in their order, less those that are not set up. Throws if that leaves none. */
  resolve(name: string): Model[] {
    const config = this.config.current();
    const models = this.expand(name, config).map((each) => orFailure(() => this.model(each, config)));
    const usable = models.filter((model): model is Model => !(model instanceof Failure));
    if (usable.length > 0) return usable;
    throw notConfigured(
      models
        .filter((model) => model instanceof Failure)
        .map((failure) => failure.message)
        .join('; '),
    );
  }

  /** What the alias `default` stands for. */
  get defaultModel(): string | undefined {
    const models = orFailure(() => this.expand('default', this.config.current()));
    return models instanceof Failure ? this.settings.model : models.join(', ');
  }

  private expand(name: string, config: ModelConfig): string[] {
    const target = (name === 'default' && this.settings.model) || name;
    if (target.includes('/')) return [target];
    const listed =
      entryOf(config.models, target) ?? (target === 'default' ? this.settings.lastResortModel : undefined);
    if (listed) return [listed].flat();
    if (target === 'default')
      throw notConfigured(
        'no default model is set; set PINRUN_MODEL, for example to openai/gpt-4.1-mini, or to offline/echo to try things without a key',
      );
    const hint =
      didYouMean(target, Object.keys(config.models ?? {})) ||
      `; write provider/model, or add it under "models" in ${this.config.path}`;
    throw notConfigured(`unknown model alias "${target}"${hint}`);
  }

  private model(name: string, config: ModelConfig): Model {
    const slash = name.indexOf('/');
    const id = name.slice(slash + 1);
    const price = entryOf(config.prices, name);
    if (name === OFFLINE_MODEL)
      return { name, id, provider: undefined, price: price ?? { input: 0, output: 0 } };
    return { name, id, provider: this.provider(name.slice(0, slash), config), price };
  }

  private provider(name: string, config: ModelConfig): Provider {
    const { environment } = this.settings;
    const entry = entryOf(config.providers, name);
    const type = entry?.type ?? (isBuiltIn(name) ? name : undefined);
    if (!type) {
      const hint = didYouMean(name, [...Object.keys(BUILT_IN), ...Object.keys(config.providers ?? {})]);
      throw notConfigured(
        `unknown provider "${name}"${hint || `; add it under "providers" in ${this.config.path}`}`,
      );
    }
    const builtIn = isBuiltIn(type) ? BUILT_IN[type] : undefined;
    // A vendor's key goes to another address only if the entry asks for it by name.
    const keyVariable = entry?.api_key_env ?? (entry?.base_url ? undefined : builtIn?.key);
    const key = keyVariable && environment[keyVariable];
    if (keyVariable && !key) throw notConfigured(`the provider "${name}" has no key; set ${keyVariable}`);
    if (key && !/^[ -~]+$/.test(key))
      throw notConfigured(`${keyVariable} holds a character that no key has; copy the key again`);

    const urlVariable = builtIn?.urls.find((variable) => environment[variable]) ?? builtIn?.urls[0] ?? '';
    const urlSetting = entry?.base_url ? `providers.${name}.base_url` : urlVariable;
    const baseUrl = withVersion(
      type,
      entry?.base_url ?? environment[urlVariable] ?? builtIn?.url ?? '',
      urlSetting,
    );
    return { type, baseUrl, key, keySetting: keyVariable ?? `providers.${name}.api_key_env`, urlSetting };
  }
}
