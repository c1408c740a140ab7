/** The default locations of a server's data directory. The CLI looks in them to find a local server. */
export const DATA_DIRECTORIES = {
  /** For a local repository. Relative to the git directory, where no commit can read or overwrite the data. */
  inGitDirectory: 'pinrun',
  /** For a server that follows a remote. Relative to the working directory. */
  remote: '.pinrun-data',
  /** For `--demo`. Relative to the working directory. */
  demo: '.pinrun-demo',
};
