import type * as api from '../api-types.js';
import type { Http } from '../http.js';
import type { RequestOptions } from '../options.js';
import { path } from '../path.js';

/** The routes about the server itself: its health, its repository and access to it. */
export function serverRoutes(http: Http) {
  return {
    /** Resolves while the server can take runs, and otherwise rejects with a 503. */
    getHealth: (options?: RequestOptions): Promise<api.Health> => http.get(path`/health`, options),

    /** Gets the checks that `pinrun doctor` prints. */
    getDoctorReport: (options?: RequestOptions): Promise<api.DoctorReport> =>
      http.get(path`/api/doctor`, options),

    /** Makes small paid calls to the models of each alias, and gets the checks that `pinrun doctor --probe` adds. */
    probeModels: (options?: RequestOptions): Promise<api.DoctorReport> =>
      http.send('POST', path`/api/doctor/probe`, undefined, options),

    /** Gets main's commit, and the state of the remote. */
    getGitStatus: (options?: RequestOptions): Promise<api.GitStatus> =>
      http.get(path`/api/git/status`, options),

    /** Fetches the remote now. */
    syncGit: (options?: RequestOptions): Promise<api.GitStatus> =>
      http.send('POST', path`/api/git/sync`, undefined, options),

    /** Gets the caller's name and scopes. */
    getSession: (options?: RequestOptions): Promise<api.Session> => http.get(path`/api/session`, options),

    /** Stores a token in a browser's cookie. Other callers pass `token` to `createClient`. */
    signIn: (body: api.SignInBody, options?: RequestOptions): Promise<api.Session> =>
      http.send('POST', path`/api/session`, body, options),

    /** Deletes the cookie that `signIn` set. */
    signOut: (options?: RequestOptions): Promise<api.Session> =>
      http.send('DELETE', path`/api/session`, undefined, options),

    /** Lists the tokens in use, without their secrets. */
    listTokens: (options?: RequestOptions): Promise<api.Page<api.Token>> =>
      http.get(path`/api/tokens`, options),

    /** Makes a token. From the first one on, every caller needs a token. */
    createToken: (body: api.TokenBody, options?: RequestOptions): Promise<api.NewToken> =>
      http.send('POST', path`/api/tokens`, body, options),

    /** Revokes a token, and ends its event streams. */
    revokeToken: (name: string, options?: RequestOptions): Promise<api.Token> =>
      http.send('DELETE', path`/api/tokens/${name}`, undefined, options),
  };
}
