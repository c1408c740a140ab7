import { createHash, randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import PQueue from 'p-queue';
import {
  type AccessScope,
  type NewToken,
  PinrunError,
  SCOPES,
  type Token,
  type TokenBody,
  isoTime,
} from '#contracts';
import type { Identity } from '#orchestrator';
import type { Store } from '#store';

type RevocableIdentity = Identity & { revoke(): void };

function generateSecret(): string {
  return `pinrun_${randomBytes(32).toString('base64url')}`;
}

/** A token is 256 random bits, so a fast hash protects it as well as a slow password hash would. */
function hashSecret(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}

function createIdentity(
  name: string | undefined,
  scopes: readonly AccessScope[],
  createdAt = 0,
): RevocableIdentity {
  const controller = new AbortController();
  // Each open event stream of the identity listens to this signal, so any number of listeners is normal.
  setMaxListeners(0, controller.signal);
  return { name, scopes, createdAt, revoked: controller.signal, revoke: () => controller.abort() };
}

/**
 * Creates, revokes and recognises access tokens, for the API. The store holds only their hashes. The valid tokens are
 * cached in memory, and read again whenever one is created or revoked.
 */
export class Tokens {
  /**
   * A token with every scope, valid only as long as this process runs. The command line passes it to local commands
   * through the data directory: whoever can read that directory already has access to all its data.
   */
  readonly ownerToken = generateSecret();
  private readonly owner = createIdentity(undefined, SCOPES);
  /** The identity of a caller without a valid token. It is revoked for good once any token has been created. */
  private readonly anonymous = createIdentity(undefined, SCOPES);
  private readonly byHash = new Map<string, RevocableIdentity & { token: Token }>();
  /** Runs one refresh at a time, so that an older read cannot overwrite a newer one. */
  private readonly refreshQueue = new PQueue({ concurrency: 1 });

  constructor(private readonly store: Store) {}

  get isLoginRequired(): boolean {
    return this.anonymous.revoked.aborted;
  }

  /** Returns the identity that a secret belongs to. Returns undefined if a login is required and the secret is not valid. */
  identify(secret: string | undefined): Identity | undefined {
    const hash = secret && hashSecret(secret);
    if (hash === hashSecret(this.ownerToken)) return this.owner;
    const identity = hash ? this.byHash.get(hash) : undefined;
    if (identity) return identity;
    return this.isLoginRequired ? undefined : this.anonymous;
  }

  list(): Token[] {
    return Array.from(this.byHash.values(), ({ token }) => token).toSorted((a, b) =>
      a.name.localeCompare(b.name),
    );
  }

  /** Creates a token. The result is the only place where its secret ever appears. */
  async create({ name, scopes: requestedScopes }: TokenBody): Promise<NewToken> {
    const token = generateSecret();
    const created_at = Date.now();
    const scopes = SCOPES.filter((scope) => requestedScopes.includes(scope));
    const isAdded = await this.store.tokens.add({
      hash: hashSecret(token),
      name,
      scopes: scopes.join(),
      created_at,
      revoked_at: null,
    });
    if (!isAdded) {
      throw new PinrunError(
        'TOKEN_CONFLICT',
        `There is a token "${name}" already; revoke it, or choose another name.`,
      );
    }
    await this.refresh();
    return { name, scopes, created_at: isoTime(created_at), token };
  }

  async revoke(name: string): Promise<Token> {
    const token = this.list().find((each) => each.name === name);
    if (!token)
      throw new PinrunError(
        'TOKEN_NOT_FOUND',
        `There is no token "${name}"; "pinrun token list" shows them.`,
      );
    await this.store.tokens.revoke(name);
    await this.refresh();
    return token;
  }

  /** Updates the cache from the store, and revokes the identities of the tokens that have been revoked. */
  refresh(): Promise<void> {
    return this.refreshQueue.add(async () => {
      const rows = await this.store.tokens.all();
      for (const { hash, name, scopes: storedScopes, created_at, revoked_at } of rows) {
        // A revoked token counts too, so that revoking the last token does not open the server to everyone.
        this.anonymous.revoke();
        const scopes = SCOPES.filter((scope) => storedScopes.split(',').includes(scope));
        if (revoked_at !== null) {
          this.byHash.get(hash)?.revoke();
          this.byHash.delete(hash);
        } else if (!this.byHash.has(hash)) {
          this.byHash.set(hash, {
            ...createIdentity(name, scopes, created_at),
            token: { name, scopes, created_at: isoTime(created_at) },
          });
        }
      }
    });
  }
}
