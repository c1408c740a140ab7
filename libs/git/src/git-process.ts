import { execFile } from 'node:child_process';
import { PinrunError, systemCodeOf } from '#contracts';

export type GitConfig = [key: string, value: string][];

/** The timeout of a fetch from a remote, or of a push to it. */
export const TRANSFER_TIMEOUT_MS = 120_000;

/**
 * The environment variables that git inherits. It needs them to find its helpers and the user's configuration, and to
 * reach the origin of a partial clone. No model provider's API key is among them.
 */
const INHERITED_VARIABLES =
  /^(PATH|HOME|XDG_CONFIG_HOME|TMPDIR|SSH_AUTH_SOCK|GIT_(EXEC_PATH|ASKPASS|SSH.*|SSL_.*|CONFIG_(GLOBAL|SYSTEM|NOSYSTEM))|(https?|all|no)_proxy|(HTTPS|ALL|NO)_PROXY)$/;

/** Reads the settings that the user passes to git in `GIT_CONFIG_COUNT` and its numbered variables. */
function readConfigVariables(environment: NodeJS.ProcessEnv): GitConfig {
  const config: GitConfig = [];
  for (let index = 0; index < Number(environment['GIT_CONFIG_COUNT']); index++) {
    const key = environment[`GIT_CONFIG_KEY_${index}`];
    if (key === undefined) break;
    config.push([key, environment[`GIT_CONFIG_VALUE_${index}`] ?? '']);
  }
  return config;
}

/** Builds the environment of a git process. `config` comes after the user's own settings, and so overrides them. */
export function gitEnvironment(config: GitConfig = [], userEnvironment = process.env): NodeJS.ProcessEnv {
  // An acknowledged commit must outlive a power cut, and git does not sync loose objects or refs by default.
  const entries = [...readConfigVariables(userEnvironment), ['core.fsync', 'all'], ...config];
  return {
    ...Object.fromEntries(Object.entries(userEnvironment).filter(([name]) => INHERITED_VARIABLES.test(name))),
    LC_ALL: 'C',
    GIT_TERMINAL_PROMPT: '0',
    // A pushed refs/replace/* could otherwise change a commit's content, bypassing the push gate, with no new SHA.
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

/** Runs git, and resolves to its standard output. If git fails, rejects with its standard error as the message. */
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
