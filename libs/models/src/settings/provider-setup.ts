import type * as z from 'zod';
import { Failure } from '#contracts';
import type { RequestCredentials } from '../credentials/request-credentials.js';
import type { ProviderEntry } from './config.js';
import { KEY_HEADERS, hasKeyHeader, isHeaderValue } from './headers.js';

/** Where a provider's API is, and what each request to it carries. */
export interface ProviderAccess {
  /** Has no query and no slash at its end, so that a path can be appended. */
  baseUrl: string;
  /** The query of every request, without the "?". */
  query?: string;
  /** A key that the client sends in the way of its vendor. The clouds have theirs in `headers` or `credentials`. */
  key?: string;
  /** The headers of every request, with their names in lower case. */
  headers?: Record<string, string>;
  credentials?: RequestCredentials;
  /** Each value to mask in the provider's messages, with the name of its setting. */
  secrets?: Map<string, string>;
  /** The names of the settings that hold the key and the base URL, for error messages. */
  keySetting: string;
  urlSetting: string;
  /** Set on Bedrock and Vertex AI, where Claude is asked in another way than other models. */
  isClaude?: boolean;
}

/** Matches the name of a header or a query parameter that is likely to hold a credential. */
const SECRET_NAME = /key|token|secret|pass|auth|credential|cookie|signature|^(sig|code)$/i;
/** A shorter value is not masked, because it would match ordinary text. */
const MIN_SECRET_LENGTH = 4;

export function notConfigured(message: string): Failure {
  return new Failure('not_configured', message);
}

/**
 * Reads the settings of one provider from its entry in config.yaml and from the environment, and collects the values
 * that are secret. `ModelResolver` passes one to the resolver of the provider's type.
 */
export class ProviderSetup {
  private readonly secrets = new Map<string, string>();
  private readonly headers: Record<string, string> = {};
  /** The setting of a header that carries the key, if the entry has such a header. */
  private keyHeaderSetting: string | undefined;

  constructor(
    readonly name: string,
    readonly entry: ProviderEntry,
    readonly environment: NodeJS.ProcessEnv,
  ) {
    for (const [header, value] of Object.entries(entry.headers ?? {})) {
      const setting = this.settingName(`headers.${header}`);
      if (SECRET_NAME.test(header)) this.addSecret(value, setting);
      this.addHeader(header, value, setting);
    }
    for (const [header, variable] of Object.entries(entry.headers_env ?? {}))
      this.addHeader(header, this.requireSecret(variable, `value for the header ${header}`), variable);
  }

  /** Whether the entry's own headers carry the key, so that no other credentials are needed. */
  get hasKeyHeader(): boolean {
    return hasKeyHeader(this.headers);
  }

  settingName(key: string): string {
    return `providers.${this.name}.${key}`;
  }

  /** Returns the first of the variables that is set. */
  findVariable(...variables: string[]): string | undefined {
    return variables.find((variable) => this.environment[variable]);
  }

  /** Returns the value of the first of the variables that is set. Throws if it does not match the schema. */
  readVariable(schema: z.ZodType<string>, ...variables: string[]): string | undefined {
    const variable = this.findVariable(...variables);
    if (!variable) return undefined;
    const { data, error } = schema.safeParse(this.environment[variable]);
    if (error) throw notConfigured(`${variable} ${error.issues[0]?.message}`);
    return data;
  }

  /** Returns a variable's value for use in a header, and has it masked. Throws if it is not set. */
  requireSecret(variable: string, what = 'key'): string {
    const value = this.environment[variable];
    if (!value) throw this.missing(what, variable);
    if (!isHeaderValue(value))
      throw notConfigured(`${variable} holds a character that no key has; copy the key again`);
    this.addSecret(value, variable);
    return value;
  }

  missing(what: string, settings: string): Failure {
    return notConfigured(`the provider "${this.name}" has no ${what}; set ${settings}`);
  }

  /** Returns the entry's `base_url`, or else the URL in one of the variables, or else the default. */
  readUrl(variables: string[], defaultUrl: () => string): { url: URL; urlSetting: string } {
    const variable = this.findVariable(...variables);
    const urlSetting = this.entry.base_url ? this.settingName('base_url') : (variable ?? variables[0] ?? '');
    const url = URL.parse(this.entry.base_url ?? (variable && this.environment[variable]) ?? defaultUrl());
    if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password)
      throw notConfigured(`${urlSetting} must be an http or https URL, without a password in it`);
    for (const parameter of url.search.slice(1).split('&')) {
      const [[name, value] = ['', '']] = new URLSearchParams(parameter);
      if (!SECRET_NAME.test(name)) continue;
      this.addSecret(value, `${name} of ${urlSetting}`);
      this.addSecret(parameter.slice(parameter.indexOf('=') + 1), `${name} of ${urlSetting}`);
    }
    return { url, urlSetting };
  }

  /** Completes what a type's resolver has found with the entry's own headers, which take precedence. */
  buildAccess({
    url,
    path,
    headers,
    keySetting,
    ...others
  }: Pick<ProviderAccess, 'key' | 'headers' | 'credentials' | 'urlSetting' | 'isClaude'> & {
    url: URL;
    path: string;
    keySetting: string | undefined;
  }): ProviderAccess {
    return {
      ...others,
      baseUrl: url.origin + path,
      query: url.search.slice(1),
      headers: { ...headers, ...this.headers },
      secrets: this.secrets,
      keySetting: keySetting ?? this.keyHeaderSetting ?? this.settingName('api_key_env'),
    };
  }

  private addHeader(header: string, value: string, setting: string): void {
    const name = header.toLowerCase();
    this.headers[name] = value;
    if (KEY_HEADERS.includes(name)) this.keyHeaderSetting = setting;
  }

  private addSecret(value: string, setting: string): void {
    // A provider that echoes a token may leave out the scheme before it.
    const secret = value.replace(/^(Bearer|Basic) +/i, '');
    if (secret.length >= MIN_SECRET_LENGTH) this.secrets.set(secret, setting);
  }
}

/** Returns a URL's path without slashes at its end. The root is the empty text. */
export function pathOf(url: URL): string {
  return url.pathname.replace(/\/+$/, '');
}
