import { type BlockResult, Failure, type Json, LIMITS, formatBytes } from '#contracts';
import type { TaskOf } from '#language';
import type { Attempt, Executor } from '../executor.js';
import { toJsonWithSecretNames } from '../moderation.js';
import { OutputBuffer } from '../programs/output-buffer.js';
import { type ProgramDependencies, buildBaseEnv, runWithLogging } from '../programs/run-with-logging.js';
import { type Secret, secretDeniedFailure } from '../secrets/secrets.js';

const EXIT_COMMAND_NOT_FOUND = 127;
const EXIT_BROKEN_PIPE = 141;

/** Throws a `Failure` if the variables cannot be passed to a process. */
function validateEnv(env: Record<string, string>): void {
  let total = 0;
  for (const [name, value] of Object.entries(env)) {
    const size = Buffer.byteLength(value);
    total += size + name.length;
    if (value.includes('\0'))
      throw new Failure(
        'template_error',
        `env.${name} holds a NUL character, which no variable can; pass it through stdin`,
      );
    if (size > LIMITS.variableBytes)
      throw new Failure(
        'limit_exceeded',
        `env.${name} is larger than ${formatBytes(LIMITS.variableBytes)}; pass it through stdin`,
      );
  }
  if (total > LIMITS.environmentBytes)
    throw new Failure(
      'limit_exceeded',
      `env is larger than ${formatBytes(LIMITS.environmentBytes)} in all; pass it through stdin`,
    );
}

/**
 * Executes `shell` blocks. It runs the script with bash in the run's workspace, inside the sandbox if there is one, and
 * returns the script's stdout. It also decides whether the script may have the network and the secrets it asks for.
 */
export class ShellExecutor implements Executor<'shell'> {
  constructor(private readonly dependencies: ProgramDependencies) {}

  inputToModerate({ env, stdin, loop }: TaskOf<'shell'>): Json {
    return toJsonWithSecretNames([env, stdin, loop]);
  }

  async run(
    { run: script, env: blockEnv, stdin, network, loop }: TaskOf<'shell'>,
    attempt: Attempt,
  ): Promise<BlockResult> {
    if (network) this.requireNetworkAccess(attempt);
    const secrets = blockEnv
      .flatMap(([, value]) => value.secrets)
      .map((name) => this.resolveSecret(name, attempt));
    const blockVariables = blockEnv.map(([name, value]): [string, string] => [
      name,
      value.join((secretName) => this.resolveSecret(secretName, attempt).value),
    ]);
    const env = { ...buildBaseEnv(attempt), ...loop, ...Object.fromEntries(blockVariables) };
    validateEnv(env);

    const workspace = await this.dependencies.workspaces.open(attempt.run);
    const stdoutBuffer = new OutputBuffer();
    const onStdout = (chunk: Buffer, log: (chunk: Buffer) => void): void => {
      log(chunk);
      stdoutBuffer.push(chunk);
    };
    // Without --norc, bash reads its start-up files if it thinks that a remote shell started it.
    const program = {
      argv: ['bash', '--norc', '-eo', 'pipefail', '-c', script, 'run'],
      env,
      workspace,
      network,
    };
    // Once a model has written to the workspace, a script gets only secrets that allow `after_model_writes`.
    const protectedSecretName = secrets.find((secret) => !secret.after_model_writes)?.name;
    const { exitCode, stderrTail } = await workspace.withWriteAccess(
      { byModel: attempt.byModel, protectedSecret: protectedSecretName },
      () => runWithLogging(this.dependencies, program, { stdin, stdout: onStdout }, attempt),
    );

    const output = this.dependencies.secrets.mask.text(stdoutBuffer.text).replace(/\n$/, '');
    if (exitCode === 0) return { output };
    const stderr = stderrTail.trimEnd();
    const reason = stderr === '' ? '' : `: ${stderr.split('\n').at(-1)?.slice(-500)}`;
    throw new Failure(
      'exit_code',
      `the script ended with code ${exitCode}${reason}${this.hintForExitCode(exitCode)}`,
      { output, process: { exit_code: exitCode, stderr } },
    );
  }

  /** Explains the two exit codes that are more often caused by how Pinrun runs a script than by the script itself. */
  private hintForExitCode(exitCode: number): string {
    if (exitCode === EXIT_COMMAND_NOT_FOUND && this.dependencies.sandbox.isolation === 'sandbox')
      return "; if the program is outside /usr, list its folder, and any that it links to, in the server's PINRUN_SANDBOX_PATHS";
    return exitCode === EXIT_BROKEN_PIPE
      ? '; a command such as head closed a pipe early, which "set +o pipefail" allows'
      : '';
  }

  private requireNetworkAccess({ run }: Attempt): void {
    const { shellNetwork } = this.dependencies.settings;
    if (shellNetwork === 'always' || (shellNetwork === 'production' && !run.isDraft)) return;
    throw new Failure(
      'network_denied',
      `network: true is refused${run.isDraft ? ' in a simulation' : ''}, as PINRUN_SHELL_NETWORK is ${shellNetwork}`,
    );
  }

  /** Throws a `Failure` unless both this run and shell blocks may use the secret. */
  private resolveSecret(name: string, { run }: Attempt): Secret {
    const secret = this.dependencies.secrets.resolveForRun(name, run);
    if (!secret.shell)
      throw secretDeniedFailure(
        `a shell block does not get the secret ${name}, unless its entry in the settings says shell: true`,
      );
    return secret;
  }
}
