import type { ScriptLimits } from '../limits/script-limits.js';

/** A program to run in a run's workspace: a shell script, Python or a coding agent. */
export interface Program {
  argv: string[];
  env: Record<string, string>;
  /** The program starts in `root`, a path relative to `files`. See `Workspace`. */
  workspace: { directory: string; files: string; root: string };
  /** Whether the sandbox shares the host's network. */
  network?: boolean;
  /** Additional read-only mounts: path in the sandbox -> path on the host. */
  mounts?: Record<string, string>;
  limits: ScriptLimits;
}

/** The process to spawn for a `Program`, including the bubblewrap command if there is a sandbox. */
export interface ProgramLaunch {
  argv: string[];
  env: Record<string, string>;
  cwd: string;
  /** File descriptor -> the content to send on it. bubblewrap reads these before the program starts. */
  inputs: Map<number, string | Buffer>;
  /** Set if there is a sandbox. */
  sandbox?: {
    /** The file descriptor on which bubblewrap reports the id of the sandbox's first process, as JSON. */
    infoDescriptor: number;
    ramDisks: string[];
  };
}
