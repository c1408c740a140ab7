import { createPrivateKey } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { LRUCache } from 'lru-cache';
import * as z from 'zod';
import { Failure, configUrlSchema } from '#contracts';
import { httpFailure, networkFailure, sanitizeProviderMessage } from '../http/provider-errors.js';
import { type Endpoint, readText } from '../http/provider-request.js';
import { headersOf, sendRequest } from '../http/transport.js';
import type { OutgoingRequest, RequestCredentials } from './request-credentials.js';

const SCOPE = 'https://www.googleapis.com/auth/cloud-platform';
const TOKEN_TIMEOUT_MS = 30_000;
/** A token is renewed this long before it expires, or at half of its life if that is later. */
const RENEWAL_MARGIN_MS = 300_000;

const tokenUriSchema = configUrlSchema.default('https://oauth2.googleapis.com/token');

/** The key of a service account, or the file that `gcloud auth application-default login` writes. */
const accountSchema = z.discriminatedUnion('type', [
  z.object({
    type: z.literal('service_account'),
    token_uri: tokenUriSchema,
    project_id: z.string().optional(),
    client_email: z.string(),
    private_key_id: z.string().optional(),
    private_key: z
      .string()
      .transform((pem) => createPrivateKey(pem))
      .refine((key) => key.asymmetricKeyType === 'rsa'),
  }),
  z.object({
    type: z.literal('authorized_user'),
    token_uri: tokenUriSchema,
    quota_project_id: z.string().optional(),
    client_id: z.string(),
    client_secret: z.string(),
    refresh_token: z.string(),
  }),
]);
type Account = z.infer<typeof accountSchema>;

const tokenSchema = z.object({
  access_token: z.string().regex(/^[!-~]+$/),
  expires_in: z.coerce.number().default(3600),
});

/** Returns the form that asks for an access token, and those of its values that are secret. */
async function buildGrant(account: Account): Promise<{ form: Record<string, string>; secrets: string[] }> {
  if (account.type === 'authorized_user') {
    const { client_id, client_secret, refresh_token } = account;
    const form = { grant_type: 'refresh_token', client_id, client_secret, refresh_token };
    return { form, secrets: [client_secret, refresh_token] };
  }
  const { SignJWT } = await import('jose');
  const issuedAt = Math.floor(Date.now() / 1000);
  const { client_email: iss, token_uri: aud } = account;
  const assertion = await new SignJWT({ iss, aud, scope: SCOPE, iat: issuedAt, exp: issuedAt + 3600 })
    .setProtectedHeader({ alg: 'RS256', typ: 'JWT', kid: account.private_key_id })
    .sign(account.private_key);
  return {
    form: { grant_type: 'urn:ietf:params:oauth:grant-type:jwt-bearer', assertion },
    secrets: [assertion],
  };
}

/** Stops waiting for a promise when the signal aborts. The work itself goes on. */
function untilAborted<Value>(promise: Promise<Value>, signal: AbortSignal | undefined): Promise<Value> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    void promise.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}

/** Gets OAuth access tokens for a Google account. All calls share one token, and one request for the next. */
class GoogleAccount implements RequestCredentials {
  private token: { value: string; renewAt: number } | undefined;
  private pendingToken: Promise<string> | undefined;

  constructor(private readonly account: Account) {}

  get project(): string | undefined {
    return this.account.type === 'service_account' ? this.account.project_id : this.account.quota_project_id;
  }

  async authorize({ signal }: OutgoingRequest, endpoint: Endpoint): Promise<Record<string, string>> {
    let token = this.token && Date.now() < this.token.renewAt ? this.token.value : undefined;
    if (!token) {
      this.pendingToken ??= this.fetchToken(endpoint).finally(() => (this.pendingToken = undefined));
      token = await untilAborted(this.pendingToken, signal);
    }
    endpoint.provider.secrets?.set(token, 'access token');
    return { authorization: `Bearer ${token}` };
  }

  onRejected(): void {
    this.token = undefined;
  }

  private async fetchToken(endpoint: Endpoint): Promise<string> {
    const { keySetting } = endpoint.provider;
    const { form, secrets } = await buildGrant(this.account);
    const name = `the token service at ${new URL(this.account.token_uri).host}`;
    const provider = {
      ...endpoint.provider,
      urlSetting: `the token_uri of ${keySetting}`,
      secrets: new Map(secrets.map((secret) => [secret, keySetting])),
    };
    const proxy = provider.proxyFor(this.account.token_uri);
    const requestedAt = Date.now();
    // The request is shared, so it does not end with the call that started it.
    const response = await sendRequest(this.account.token_uri, {
      proxy,
      method: 'POST',
      headers: { 'content-type': 'application/x-www-form-urlencoded' },
      body: new URLSearchParams(form).toString(),
      signal: AbortSignal.timeout(TOKEN_TIMEOUT_MS),
    }).catch((error: unknown) => Promise.reject(networkFailure(name, provider, error)));
    const body = await readText({ ...endpoint, name, provider }, response);
    const errorBody = proxy?.mask(body) ?? body;
    const { statusCode: status = 0 } = response;
    if (status === 429 || status >= 500)
      throw httpFailure(name, provider, { status, headers: headersOf(response), body: errorBody });
    if (status >= 300) {
      const message = sanitizeProviderMessage(provider, errorBody.replaceAll(/\s+/g, ' '));
      throw new Failure('not_configured', `${name} answered ${status}: ${message}; check ${keySetting}`);
    }
    const { access_token: value, expires_in } = parseToken(name, body);
    const lifeMs = expires_in * 1000;
    this.token = { value, renewAt: requestedAt + Math.max(lifeMs - RENEWAL_MARGIN_MS, lifeMs / 2) };
    return value;
  }
}

function parseToken(name: string, body: string): z.infer<typeof tokenSchema> {
  try {
    return tokenSchema.parse(JSON.parse(body));
  } catch {
    throw new Failure('provider_error', `${name} gave no token that could be read`);
  }
}

/** The accounts by the text of their file, so that a file which is replaced takes effect at once. */
const accountsByText = new LRUCache<string, GoogleAccount>({ max: 50 });

/** Whether a variable holds the content of an account's file, and not its path. */
export function isInlineJson(source: string): boolean {
  return source.startsWith('{');
}

function readAccountFile(path: string): string | undefined {
  try {
    return statSync(path).isFile() ? readFileSync(path, 'utf8') : undefined;
  } catch {
    return undefined;
  }
}

function parseAccount(text: string): Account | undefined {
  try {
    return accountSchema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

/** Loads the account that `variable` holds or points to. Errors never quote its value, which may be the key itself. */
export function loadGoogleAccount(source: string, variable: string): GoogleAccount {
  const text = isInlineJson(source) ? source : readAccountFile(source);
  if (text === undefined)
    throw new Failure('not_configured', `${variable} names no file that can be read; check the path`);
  const known = accountsByText.get(text);
  if (known) return known;
  const account = parseAccount(text);
  if (!account)
    throw new Failure(
      'not_configured',
      `${variable} must give the JSON key of a service account, or the file of "gcloud auth application-default login"`,
    );
  const loaded = new GoogleAccount(account);
  accountsByText.set(text, loaded);
  return loaded;
}
