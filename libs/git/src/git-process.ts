import { execFile } from 'node:child_process';
import { PinrunError, systemCodeOf } from '#contracts';

export type GitConfig = [key: string, value: string][];

/** For a fetch from a remote, or a push to it. */
export const TRANSFER_TIMEOUT_MS = 120_000;

/**
 * What git needs to find its helpers and the user's own configuration, and to reach the origin of a partial clone.
 * No provider's key is among these.
 */
const INHERITED =
  /^(PATH|HOME|XDG_CONFIG_HOME|TMPDIR|SSH_AUTH_SOCK|GIT_(EXEC_PATH|ASKPASS|SSH.*|SSL_.*|CONFIG_(GLOBAL|SYSTEM|NOSYSTEM))|(https?|all|no)_proxy|(HTTPS|ALL|NO)_PROXY)$/;

/** The settings that the user gives git in `GIT_CONFIG_COUNT` and its numbered variables. */
function configIn(environment: NodeJS.ProcessEnv): GitConfig {
  const config: GitConfig = [];
  for (let index = 0; index < Number(environment['GIT_CONFIG_COUNT']); index++) {
    const key = environment[`GIT_CONFIG_KEY_${index}`];
    if (key === undefined) break;
    config.push([key, environment[`GIT_CONFIG_VALUE_${index}`] ?? '']);
  }
  return config;
}

/** `config` comes after the user's own settings, and so wins over them. */
export function gitEnvironment(config: GitConfig = [], user = process.env): NodeJS.ProcessEnv {
  // An acknowledged commit must outlive a power cut, and git does not sync loose objects or refs by default.
  const entries = [...configIn(user), ['core.fsync', 'all'], ...config];
  return {
    ...Object.fromEntries(Object.entries(user).filter(([name]) => INHERITED.test(name))),
    LC_ALL: 'C',
    GIT_TERMINAL_PROMPT: '0',
    // A pushed refs/replace/* would otherwise change what a commit holds, past the gate and without a new SHA.
    GIT_NO_REPLACE_OBJECTS: '1',
    GIT_CONFIG_COUNT: String(entries.length),
    ...Object.fromEntries(
      entries.flatMap(([key, value], index) => [
        [`GIT_CONFIG_KEY_${index}`, key],
        [`GIT_CONFIG_VALUE_${index}`, value],
      ]),
    ),
  };
}

/** Runs git to its end and gives its output. A failure's message is what git said. */
export function git(
  args: string[],
  {
    input,
    env,
    ...limits
  }: {
    input?: Uint8Array;
    env?: Record<string, string | undefined>;
    timeout?: number;
    signal?: AbortSignal;
  } = {},
): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = execFile(
      'git',
      args,
      { env: { ...gitEnvironment(), ...env }, maxBuffer: 64 << 20, ...limits },
      (error, stdout, stderr) => {
        if (!error) resolve(stdout.trimEnd());
        else if (systemCodeOf(error) === 'ENOENT')
          reject(new PinrunError('SETUP_INVALID', 'Pinrun needs git; install it, or add it to the PATH.'));
        else reject(new Error(stderr.trim() || error.message, { cause: error }));
      },
    );
    // If git stops reading early, its exit status says why.
    child.stdin?.on('error', () => undefined).end(input);
  });
}
