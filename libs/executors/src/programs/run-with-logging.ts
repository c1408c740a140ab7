import { type Program, type ProgramExit, type Sandbox, type WorkspaceManager, runProgram } from '#sandbox';
import { type Attempt, logTo } from '../executor.js';
import type { Secrets } from '../secrets/secrets.js';
import type { ExecutionSettings } from '../settings.js';
import { LogStream } from './log-stream.js';

/** The dependencies of the executors and tools that start a program or use a workspace. */
export interface ProgramDependencies {
  settings: ExecutionSettings;
  sandbox: Sandbox;
  workspaces: WorkspaceManager;
  secrets: Secrets;
}

interface ProgramStreams {
  stdin: string;
  /** Called with each chunk of stdout. Only what it passes to `log` is logged. By default, all of stdout is logged. */
  stdout?: (chunk: Buffer, log: (chunk: Buffer) => void) => void;
  /** Called with each chunk that the program writes to file descriptor 5. These are not logged. */
  result?: (chunk: Buffer) => void;
}

/** Returns the environment variables that every program of a run gets. */
export function buildBaseEnv({ run }: Attempt): Record<string, string> {
  return {
    LANG: 'C.UTF-8',
    EMAIL: 'pinrun@localhost',
    PINRUN_RUN_ID: run.id,
    PINRUN_COMMIT_SHA: run.commitSha,
  };
}

/**
 * Runs a program until it exits, and adds its stdout and stderr to the attempt's log, with secrets masked. Secrets are
 * masked in `stderrTail` too. Throws a `Failure` if the program passes the limits on scripts.
 */
export async function runWithLogging(
  { sandbox, settings, secrets: { mask } }: ProgramDependencies,
  program: Omit<Program, 'limits'>,
  { stdout = (chunk, log) => log(chunk), ...streams }: ProgramStreams,
  attempt: Attempt,
): Promise<ProgramExit & { stderrTail: string }> {
  const stdoutLog = new LogStream(mask, logTo(attempt));
  const stderrLog = new LogStream(mask, logTo(attempt));
  const exit = await runProgram(
    sandbox,
    { ...program, limits: settings.scriptLimits },
    {
      ...streams,
      stdout: (chunk) => stdout(chunk, (logged) => stdoutLog.push(logged)),
      stderr: (chunk) => stderrLog.push(chunk),
    },
    attempt,
  ).finally(() => {
    stdoutLog.end();
    stderrLog.end();
  });
  const stderrTail = stderrLog.recentText;
  const limitFailure = exit.exitCode === 0 ? undefined : exit.explainError(stderrTail);
  if (limitFailure) throw limitFailure;
  return { ...exit, stderrTail };
}
