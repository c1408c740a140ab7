/** Whether an error, or its cause, is that of a program that was ended by Ctrl-C. */
export function wasInterrupted(error: unknown): boolean {
  return error instanceof Error && (Reflect.get(error, 'signal') === 'SIGINT' || wasInterrupted(error.cause));
}

/**
 * A terminal's Ctrl-C also ends the programs that work on a workspace, such as git, because they are in the server's
 * process group. That must not fail a block which the server lets finish, so their work is repeated.
 */
export function repeatIfInterrupted<Result>(work: () => Promise<Result>): Promise<Result> {
  return work().catch((error: unknown) =>
    wasInterrupted(error) ? repeatIfInterrupted(work) : Promise.reject(error),
  );
}
