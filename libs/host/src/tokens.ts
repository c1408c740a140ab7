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

function newSecret(): string {
  return `pinrun_${randomBytes(32).toString('base64url')}`;
}

/** A token is 256 random bits, so a quick hash hides it as well as a slow one would. */
function hashOfToken(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}

function revocable(name: string | undefined, scopes: readonly AccessScope[]): Identity & { revoke(): void } {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return { name, scopes, revoked: controller.signal, revoke: () => controller.abort() };
}

/** The tokens in use. They are kept in memory, and read again whenever one is made or revoked. */
export class Tokens {
  /** For commands that can read the data directory, and so own all that is in it. It dies with this process. */
  readonly ownersSecret = newSecret();
  private readonly owner = revocable(undefined, SCOPES);
  private readonly anonymous = revocable(undefined, SCOPES);
  private readonly byHash = new Map<string, ReturnType<typeof revocable> & { token: Token }>();
  private readonly reads = new PQueue({ concurrency: 1 });

  constructor(private readonly store: Store) {}

  get isLoginRequired(): boolean {
    return this.anonymous.revoked.aborted;
  }

  /** Nothing if a login is required and this is none. */
  identify(secret: string | undefined): Identity | undefined {
    const hash = secret && hashOfToken(secret);
    if (hash === hashOfToken(this.ownersSecret)) return this.owner;
    return (hash && this.byHash.get(hash)) || (this.isLoginRequired ? undefined : this.anonymous);
  }

  list(): Token[] {
    return Array.from(this.byHash.values(), ({ token }) => token).toSorted((a, b) =>
      a.name.localeCompare(b.name),
    );
  }

  async create({ name, scopes: asked }: TokenBody): Promise<NewToken> {
    const [token, created_at, scopes] = [
      newSecret(),
      Date.now(),
      SCOPES.filter((scope) => asked.includes(scope)),
    ];
    if (
      !(await this.store.tokens.add({
        hash: hashOfToken(token),
        name,
        scopes: scopes.join(),
        created_at,
        revoked_at: null,
      }))
    ) {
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

  refresh(): Promise<void> {
    return this.reads.add(async () => {
      for (const { hash, name, scopes: listed, created_at, revoked_at } of await this.store.tokens.all()) {
        this.anonymous.revoke();
        const scopes = SCOPES.filter((scope) => listed.split(',').includes(scope));
        if (revoked_at !== null) {
          this.byHash.get(hash)?.revoke();
          this.byHash.delete(hash);
        } else if (!this.byHash.has(hash)) {
          this.byHash.set(hash, {
            ...revocable(name, scopes),
            token: { name, scopes, created_at: isoTime(created_at) },
          });
        }
      }
    });
  }
}
