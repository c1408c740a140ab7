import { execFile } from 'node:child_process';
import { PinrunError, systemCodeOf } from '#contracts';

/** What git needs to find its helpers and the user's own configuration. No key is among these. */
const INHERITED = ['PATH', 'HOME', 'XDG_CONFIG_HOME', 'TMPDIR', 'GIT_EXEC_PATH'];

export function gitEnvironment(
  config: [key: string, value: string][] = [],
): Record<string, string | undefined> {
  // An acknowledged commit must outlive a power cut, and git does not sync loose objects or refs by default.
  const entries = [['core.fsync', 'all'], ...config];
  return {
    ...Object.fromEntries(INHERITED.map((name) => [name, process.env[name]])),
    LC_ALL: 'C',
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
