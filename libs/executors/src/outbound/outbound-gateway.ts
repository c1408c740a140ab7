import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { type IncomingMessage, type RequestOptions, request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { Failure, type Json, LIMITS, messageOf } from '#contracts';
import { ProxyServer, buildProxyOptions, findProxy, listProxies, receiveResponse } from '#models';
import type { Mask } from '../secrets/mask.js';
import { type Secrets, secretDeniedFailure } from '../secrets/secrets.js';
import { checkProxiedDestination, resolveAllowedAddresses } from './address-guard.js';
import { type HttpTask, type OutboundRequest, buildRequest, parseHttpUrl } from './build-request.js';
import { isHostListed } from './host-list.js';
import { readResponseBody } from './response-body.js';

const REDIRECT_STATUSES = [301, 302, 303, 307, 308];

export interface SendOptions {
  /** The run that makes the request. A draft may use only the secrets that allow simulations. */
  run: { isDraft: boolean };
  idempotencyKey: string;
  signal: AbortSignal;
}

export interface OutboundResponse {
  status: number;
  /** The value of the Retry-After header. */
  retryAfter: string | undefined;
  body: Json;
}

/** Throws a `Failure` if the request contains a secret whose `hosts` do not include the request's host. */
function checkSecretHosts({ url, urlSecrets, headers, body }: OutboundRequest): void {
  const secrets = [...urlSecrets, ...headers.flatMap((header) => header.secrets), ...(body?.secrets ?? [])];
  for (const secret of secrets) {
    if (!isHostListed(secret.hosts ?? [], url))
      throw secretDeniedFailure(
        `the secret ${secret.name} may not go to ${url.host}; its entry in the settings lists its hosts`,
      );
  }
}

/** A request to a proxy's own port could carry the proxy's password, and could ask it for any host. */
function checkIsNotProxy(url: URL, environment: NodeJS.ProcessEnv): void {
  for (const proxy of listProxies(environment)) {
    if (proxy instanceof ProxyServer && proxy.isAt(url))
      throw new Failure(
        'http_denied',
        `${url.host} is the proxy in ${proxy.setting}, which a workflow may not call`,
      );
  }
}

function lookUpAll(host: string): Promise<LookupAddress[]> {
  return lookup(host, { all: true });
}

/** Makes a request connect only to the addresses that were checked. A second DNS lookup could return different ones. */
function buildDirectOptions(addresses: LookupAddress[]): RequestOptions {
  return {
    agent: false,
    lookup: (_host, { all }, done) =>
      all ? done(null, addresses) : done(null, addresses[0]?.address ?? '', addresses[0]?.family),
  };
}

/** Builds the request that follows a redirect. Headers with credentials are not sent on to another origin. */
function buildRedirectRequest(
  request: OutboundRequest,
  status: number,
  location: string,
  mask: Mask,
): OutboundRequest {
  const url = parseHttpUrl(location, request.url);
  const isCrossOrigin = url.origin !== request.url.origin;
  if (isCrossOrigin && mask.text(url.href) !== url.href)
    throw secretDeniedFailure(`a redirect would take a secret to ${url.host}`);
  // As in browsers, 303 turns every method but HEAD into GET, and 301 and 302 turn POST into GET.
  const becomesGet = status === 303 ? request.method !== 'HEAD' : status < 303 && request.method === 'POST';
  const shouldDrop = ({ name, secrets }: OutboundRequest['headers'][number]): boolean => {
    const isCredential = secrets.length > 0 || /authorization|cookie/.test(name);
    return (isCrossOrigin && isCredential) || (becomesGet && name.startsWith('content-'));
  };
  return {
    url,
    isLiteralHost: request.isLiteralHost && url.hostname === request.url.hostname,
    method: becomesGet ? 'GET' : request.method,
    urlSecrets: [],
    headers: request.headers.filter((header) => !shouldDrop(header)),
    body: becomesGet ? undefined : request.body,
  };
}

/**
 * Sends the requests of `HttpExecutor`. It fills in secrets, and checks the destination of each request and redirect.
 * Secrets are masked in the response body and in error messages.
 */
export class OutboundGateway {
  constructor(
    readonly allowlist: readonly string[],
    private readonly secrets: Secrets,
    private readonly environment: NodeJS.ProcessEnv,
  ) {}

  /** Follows redirects, and returns the final response whatever its status. Throws a `Failure` if there is none. */
  async send(task: HttpTask, options: SendOptions): Promise<OutboundResponse> {
    const { mask } = this.secrets;
    try {
      let request = buildRequest(task, (name) => this.secrets.resolveForRun(name, options.run));
      for (let redirects = 0; redirects <= LIMITS.redirects; redirects++) {
        const response = await this.sendOnce(request, options);
        const { statusCode: status = 0, headers } = response;
        try {
          if (!REDIRECT_STATUSES.includes(status) || !headers.location) {
            const isEmpty = request.method === 'HEAD' || status === 204 || headers['content-length'] === '0';
            return {
              status,
              retryAfter: headers['retry-after'],
              body: isEmpty ? '' : await readResponseBody(response, mask),
            };
          }
          request = buildRedirectRequest(request, status, headers.location, mask);
        } finally {
          response.destroy();
        }
      }
      throw new Failure('http_error', `the server redirected more than ${LIMITS.redirects} times`, {
        permanent: true,
      });
    } catch (error) {
      if (error instanceof Failure) throw new Failure(error.code, mask.text(error.message), error.details);
      // Node throws an AggregateError if it tried several addresses.
      const cause: unknown = error instanceof AggregateError ? error.errors[0] : error;
      throw new Failure('network_error', mask.text(`the request failed: ${messageOf(cause)}`));
    }
  }

  /** Checks and sends one request. Resolves when the response's headers have arrived. */
  private async sendOnce(
    request: OutboundRequest,
    { idempotencyKey, signal }: SendOptions,
  ): Promise<IncomingMessage> {
    const { url, method, body } = request;
    checkSecretHosts(request);
    checkIsNotProxy(url, this.environment);
    const proxy = findProxy(this.environment, url);
    if (proxy) await checkProxiedDestination(request, proxy, this.allowlist, lookUpAll);
    const headers = {
      'user-agent': 'Pinrun',
      accept: '*/*',
      'accept-encoding': 'gzip, deflate, br',
      'idempotency-key': idempotencyKey,
      ...(body && { 'content-type': body.contentType, 'content-length': Buffer.byteLength(body.text) }),
      ...Object.fromEntries(request.headers.map(({ name, value }) => [name, value])),
    };
    const route = proxy
      ? buildProxyOptions(proxy, url, { headers, signal, keepAlive: false })
      : buildDirectOptions(await resolveAllowedAddresses(request, this.allowlist, lookUpAll));
    const startRequest = url.protocol === 'https:' ? httpsRequest : httpRequest;
    const outgoing = startRequest(url, { method, headers, signal, ...route });
    outgoing.end(body && Buffer.from(body.text));
    return receiveResponse(outgoing, url, proxy);
  }
}
