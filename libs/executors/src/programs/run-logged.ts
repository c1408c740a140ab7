import { type Program, type Sandbox, type Workspaces, runProgram } from '#sandbox';
import { type Attempt, logTo } from '../executor.js';
import type { Secrets } from '../secrets/secrets.js';
import type { ExecutionSettings } from '../settings.js';
import { LogStream } from './output.js';

/** What every executor that starts a program needs. */
export interface ProgramParts {
  settings: ExecutionSettings;
  sandbox: Sandbox;
  workspaces: Workspaces;
  secrets: Secrets;
}

interface Streams {
  stdin: string;
  /** Decides what is logged of it. Without this, all is. */
  stdout?: (chunk: Buffer, log: (chunk: Buffer) => void) => void;
  result?: (chunk: Buffer) => void;
}

export function runVariables({ run }: Attempt): Record<string, string> {
  return {
    LANG: 'C.UTF-8',
    EMAIL: 'pinrun@localhost',
    PINRUN_RUN_ID: run.id,
    PINRUN_COMMIT_SHA: run.commitSha,
  };
}

/** Runs a program with its output masked into the attempt's log. `lastWords` is the end of its stderr. */
export async function runLogged(
  { sandbox, secrets: { mask } }: ProgramParts,
  program: Program,
  { stdout = (chunk, log) => log(chunk), ...streams }: Streams,
  attempt: Attempt,
): Promise<{ exit_code: number; lastWords: string }> {
  const [out, errors] = [new LogStream(mask, logTo(attempt)), new LogStream(mask, logTo(attempt))];
  const exit_code = await runProgram(
    sandbox,
    program,
    {
      ...streams,
      stdout: (chunk) => stdout(chunk, (logged) => out.push(logged)),
      stderr: (chunk) => errors.push(chunk),
    },
    attempt,
  ).finally(() => [out, errors].map((stream) => stream.end()));
  return { exit_code, lastWords: errors.lastWords };
}
