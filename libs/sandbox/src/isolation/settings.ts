export interface SandboxSettings {
  /** Whether to use bubblewrap: if it works, always, or never. */
  sandbox: 'auto' | 'required' | 'off';
  /** More of the host's folders to mount read-only for scripts. */
  sandboxPaths: string[];
  /** The server's variables. Only `PATH`, `HOME` and a few others are read, to find the host's tools. */
  environment: NodeJS.ProcessEnv;
}
