import { type BlockResult, Failure, type Json, LIMITS, formatBytes } from '#contracts';
import type { TaskOf } from '#language';
import type { Attempt, Executor } from '../executor.js';
import { withSecretNames } from '../moderated.js';
import { Capture } from '../programs/output.js';
import { type ProgramParts, runLogged, runVariables } from '../programs/run-logged.js';
import { type Secret, secretDenied } from '../secrets/secrets.js';

const [NOT_FOUND, BROKEN_PIPE] = [127, 141];

function checkVariables(env: Record<string, string>): void {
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

export class ShellExecutor implements Executor<'shell'> {
  constructor(private readonly parts: ProgramParts) {}

  inputToModerate({ env, stdin, loop }: TaskOf<'shell'>): Json {
    return withSecretNames([env, stdin, loop]);
  }

  async run(
    { run, env: written, stdin, network, loop }: TaskOf<'shell'>,
    attempt: Attempt,
  ): Promise<BlockResult> {
    if (network) this.checkNetwork(attempt);
    const secrets = written.flatMap(([, value]) => value.secrets).map((name) => this.secret(name, attempt));
    const values = written.map(([name, value]): [string, string] => [
      name,
      value.join((secret) => this.secret(secret, attempt).value),
    ]);
    const env = { ...runVariables(attempt), ...loop, ...Object.fromEntries(values) };
    checkVariables(env);

    const workspace = await this.parts.workspaces.open(attempt.run);
    const captured = new Capture();
    const stdout = (chunk: Buffer, log: (chunk: Buffer) => void): void => {
      log(chunk);
      captured.push(chunk);
    };
    // bash reads its start-up files if it thinks that a remote shell started it.
    const program = {
      argv: ['bash', '--norc', '-eo', 'pipefail', '-c', run, 'run'],
      env,
      workspace,
      network,
    };
    const use = {
      byModel: attempt.byModel,
      guarded: secrets.find((secret) => !secret.after_model_writes)?.name,
    };
    const { exit_code, lastWords } = await workspace.use(use, () =>
      runLogged(this.parts, program, { stdin, stdout }, attempt),
    );

    const output = this.parts.secrets.mask.text(captured.text).replace(/\n$/, '');
    if (exit_code === 0) return { output };
    const stderr = lastWords.trimEnd();
    const reason = stderr === '' ? '' : `: ${stderr.split('\n').at(-1)?.slice(-500)}`;
    throw new Failure(
      'exit_code',
      `the script ended with code ${exit_code}${reason}${this.adviceOn(exit_code)}`,
      {
        output,
        process: { exit_code, stderr },
      },
    );
  }

  /** For the two exit codes whose cause is more often Pinrun's ways than the script's. */
  private adviceOn(exitCode: number): string {
    if (exitCode === NOT_FOUND && this.parts.sandbox.isolation === 'sandbox')
      return "; if the program is outside /usr, list its folder, and any that it links to, in the server's PINRUN_SANDBOX_PATHS";
    return exitCode === BROKEN_PIPE
      ? '; a command such as head closed a pipe early, which "set +o pipefail" allows'
      : '';
  }

  private checkNetwork({ run }: Attempt): void {
    const { shellNetwork } = this.parts.settings;
    if (shellNetwork === 'always' || (shellNetwork === 'production' && !run.isDraft)) return;
    throw new Failure(
      'network_denied',
      `network: true is refused${run.isDraft ? ' in a simulation' : ''}, as PINRUN_SHELL_NETWORK is ${shellNetwork}`,
    );
  }

  private secret(name: string, { run }: Attempt): Secret {
    const secret = this.parts.secrets.open(name, run);
    if (!secret.shell)
      throw secretDenied(
        `a shell block does not get the secret ${name}, unless its entry in the settings says shell: true`,
      );
    return secret;
  }
}
