import { unescape } from 'node:querystring';
import { Failure, catchFailure } from '#contracts';
import { isLoopback, matchesNoProxy, portOf } from './no-proxy.js';

export const PROXY_URL_HINT =
  'must be the URL of an http or https proxy, such as http://proxy.example.com:3128, with any special characters of its password percent-encoded; SOCKS is not supported';

/** Returns undefined unless the text is the address of an HTTP proxy. Without a scheme, it is taken to be `http`. */
export function parseProxyUrl(text: string): URL | undefined {
  const url = URL.parse(/^[a-z][a-z\d+.-]*:\/\//i.test(text) ? text : `http://${text}`);
  if (!url || !/^https?:$/.test(url.protocol)) return undefined;
  // A "/", "?" or "#" in a password ends the host early, and the start of the password would be shown as the port.
  return url.pathname === '/' && !url.search && !url.hash ? url : undefined;
}

function canonicalHostOf(url: URL): string {
  return isLoopback(url) ? 'localhost' : url.hostname.replace(/\.$/, '');
}

/**
 * An HTTP proxy from the settings. The transport and `OutboundGateway` send requests through it. Its credentials are
 * private fields, so that they are left out if the object is logged or turned into JSON.
 */
export class ProxyServer {
  /** The proxy's address, without its credentials. */
  readonly url: URL;
  readonly #user: string;
  readonly #password: string;

  /** `setting` is the variable or the key of config.yaml that holds `text`. Throws a `Failure` if that is invalid. */
  constructor(
    readonly setting: string,
    text: string,
  ) {
    const url = parseProxyUrl(text);
    // The message does not quote the value, which may hold a password.
    if (!url) throw new Failure('not_configured', `${setting} ${PROXY_URL_HINT}`);
    this.url = new URL(url.origin);
    this.#user = unescape(url.username);
    this.#password = unescape(url.password);
  }

  /** Names the proxy and its setting, for error messages. */
  get description(): string {
    return `the proxy ${this.url.origin} (${this.setting})`;
  }

  /** `user:password`, or undefined if the proxy's URL has neither. */
  get credentials(): string | undefined {
    return this.#user || this.#password ? `${this.#user}:${this.#password}` : undefined;
  }

  /** The headers of every request to the proxy. They must not be sent inside a tunnel. */
  get headers(): Record<string, string> {
    return this.credentials ? { 'proxy-authorization': `Basic ${this.#token}` } : {};
  }

  get #token(): string {
    return Buffer.from(this.credentials ?? '').toString('base64');
  }

  /** Whether a URL has the proxy's own host and port. All loopback hosts count as the same. */
  isAt(url: URL): boolean {
    return canonicalHostOf(url) === canonicalHostOf(this.url) && portOf(url) === portOf(this.url);
  }

  /** Hides the credentials in the body of an error, because a proxy's error page may quote the request's headers. */
  mask(text: string): string {
    if (!this.credentials) return text;
    const token = this.#token.replace(/=+$/, '');
    return [token, encodeURIComponent(token), this.credentials].reduce(
      (masked, secret) => masked.replaceAll(secret, `[secret ${this.setting}]`),
      text,
    );
  }
}

/** Returns the name and value of a proxy variable that is set. As in curl, the lower-case spelling wins. */
export function readProxyVariable(
  environment: NodeJS.ProcessEnv,
  name: 'HTTPS_PROXY' | 'HTTP_PROXY' | 'NO_PROXY',
): [name: string, value: string] | undefined {
  const spelling = [name.toLowerCase(), name].find((each) => environment[each]);
  return spelling === undefined ? undefined : [spelling, environment[spelling] ?? ''];
}

/**
 * Returns the proxy that the environment sets for a URL, or undefined if the URL is to be reached directly. Throws a
 * `Failure` if the URL needs a proxy whose variable is invalid.
 */
export function findProxy(environment: NodeJS.ProcessEnv, url: URL): ProxyServer | undefined {
  const variable = readProxyVariable(environment, url.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY');
  if (!variable) return undefined;
  const [, noProxy = ''] = readProxyVariable(environment, 'NO_PROXY') ?? [];
  return isLoopback(url) || matchesNoProxy(noProxy, url) ? undefined : new ProxyServer(...variable);
}

/** Returns the proxies of `HTTPS_PROXY` and `HTTP_PROXY`, with a `Failure` in place of one that is invalid. */
export function listProxies(environment: NodeJS.ProcessEnv): (ProxyServer | Failure)[] {
  return (['HTTPS_PROXY', 'HTTP_PROXY'] as const).flatMap((name) => {
    const variable = readProxyVariable(environment, name);
    return variable ? [catchFailure(() => new ProxyServer(...variable))] : [];
  });
}
