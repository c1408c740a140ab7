export interface Program {
  argv: string[];
  env: Record<string, string>;
  /** It starts in `root`, a folder of `files`. */
  workspace: { directory: string; files: string; root: string };
  network?: boolean;
  /** Path in the sandbox -> path on the host, read-only. */
  mounts?: Record<string, string>;
}

export interface ProgramLaunch {
  argv: string[];
  env: Record<string, string>;
  cwd: string;
  /** Descriptor -> what to send on it. bubblewrap reads these before the program starts. */
  inputs: Map<number, string | Buffer>;
}
