export interface SandboxSettings {
  /** Whether to use bubblewrap: if it works, always, or never. */
  sandbox: 'auto' | 'required' | 'off';
  /** Additional folders of the host to mount read-only for scripts. */
  sandboxPaths: string[];
  /** The server's environment. Only `PATH`, `HOME` and a few other variables are read, to find the host's tools. */
  environment: NodeJS.ProcessEnv;
}
