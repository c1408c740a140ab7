import { lookup } from 'node:dns/promises';
import { type IncomingMessage, request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import { Failure, type Json, LIMITS, messageOf } from '#contracts';
import type { Mask } from '../secrets/mask.js';
import { type Secrets, secretDenied } from '../secrets/secrets.js';
import { allowedAddresses } from './address-guard.js';
import { type HttpTask, type Outgoing, assemble, parseUrl } from './assemble.js';
import { isListed } from './host-list.js';
import { readBody } from './response-body.js';

const REDIRECTS = [301, 302, 303, 307, 308];

export interface Sender {
  run: { isDraft: boolean };
  idempotencyKey: string;
  signal: AbortSignal;
}

export interface Reply {
  status: number;
  retryAfter: string | undefined;
  body: Json;
}

function checkSecrets({ url, urlSecrets, headers, body }: Outgoing): void {
  for (const secret of [
    ...urlSecrets,
    ...headers.flatMap((header) => header.secrets),
    ...(body?.secrets ?? []),
  ]) {
    if (!isListed(secret.hosts ?? [], url))
      throw secretDenied(
        `the secret ${secret.name} may not go to ${url.host}; its entry in the settings lists its hosts`,
      );
  }
}

/** Credentials stay behind when a redirect leaves their origin. */
function redirected(request: Outgoing, status: number, location: string, mask: Mask): Outgoing {
  const url = parseUrl(location, request.url);
  const leaves = url.origin !== request.url.origin;
  if (leaves && mask.text(url.href) !== url.href)
    throw secretDenied(`a redirect would take a secret to ${url.host}`);
  const becomesGet = status === 303 ? request.method !== 'HEAD' : status < 303 && request.method === 'POST';
  const isDropped = ({ name, secrets }: Outgoing['headers'][number]): boolean =>
    (leaves && (secrets.length > 0 || /authorization|cookie/.test(name))) ||
    (becomesGet && name.startsWith('content-'));
  return {
    url,
    isLiteral: request.isLiteral && url.hostname === request.url.hostname,
    method: becomesGet ? 'GET' : request.method,
    urlSecrets: [],
    headers: request.headers.filter((header) => !isDropped(header)),
    body: becomesGet ? undefined : request.body,
  };
}

/** The only way from a workflow to a web server. All that comes back through it is masked. */
export class OutboundGateway {
  constructor(
    readonly allowlist: readonly string[],
    private readonly secrets: Secrets,
  ) {}

  async send(task: HttpTask, sender: Sender): Promise<Reply> {
    const { mask } = this.secrets;
    try {
      let request = assemble(task, (name) => this.secrets.open(name, sender.run));
      for (let hops = 0; hops <= LIMITS.redirects; hops++) {
        const response = await this.dial(request, sender);
        const { statusCode: status = 0, headers } = response;
        try {
          if (!REDIRECTS.includes(status) || !headers.location) {
            const isEmpty = request.method === 'HEAD' || status === 204 || headers['content-length'] === '0';
            return {
              status,
              retryAfter: headers['retry-after'],
              body: isEmpty ? '' : await readBody(response, mask),
            };
          }
          request = redirected(request, status, headers.location, mask);
        } finally {
          response.destroy();
        }
      }
      throw new Failure('http_error', `the server redirected more than ${LIMITS.redirects} times`, {
        lasting: true,
      });
    } catch (error) {
      if (error instanceof Failure) throw new Failure(error.code, mask.text(error.message), error.details);
      throw new Failure(
        'network_error',
        mask.text(
          `the request failed: ${messageOf(error instanceof AggregateError ? error.errors[0] : error)}`,
        ),
      );
    }
  }

  private async dial(request: Outgoing, { idempotencyKey, signal }: Sender): Promise<IncomingMessage> {
    const { url, method, body } = request;
    checkSecrets(request);
    const addresses = await allowedAddresses(request, this.allowlist, (host) => lookup(host, { all: true }));
    const headers = {
      'user-agent': 'Pinrun',
      accept: '*/*',
      'accept-encoding': 'gzip, deflate, br',
      'idempotency-key': idempotencyKey,
      ...(body && { 'content-type': body.type, 'content-length': Buffer.byteLength(body.text) }),
      ...Object.fromEntries(request.headers.map(({ name, value }) => [name, value])),
    };
    return new Promise((resolve, reject) => {
      (url.protocol === 'https:' ? secureRequest : plainRequest)(url, {
        method,
        headers,
        signal,
        agent: false,
        // The very addresses that were checked: a second look-up could give others.
        lookup: (_host, { all }, done) =>
          all ? done(null, addresses) : done(null, addresses[0]?.address ?? '', addresses[0]?.family),
      })
        .on('response', resolve)
        .on('error', reject)
        // All that is heard of an answer that switches protocols.
        .on('close', () => reject(new Error('the server closed the connection without an answer')))
        .end(body && Buffer.from(body.text));
    });
  }
}
