/** Where a server keeps its data unless it is told, and so where the command line looks for it. */
export const DATA_DIRECTORIES = {
  /** No commit can reach it there. */
  inGitDirectory: 'pinrun',
  /** These two are in the working directory. */
  remote: '.pinrun-data',
  demo: '.pinrun-demo',
};
