import { PinrunError, messageOf, systemCodeOf } from '#contracts';
import { type FinalEvent, isTransientError } from '#store';

const MAX_REASON_LENGTH = 1000;

/**
 * This release cannot rebuild a stored tree, and trying again will not help: the compiler refuses its snapshot, or its
 * journal does not fold. The same goes for a resume of such a tree.
 */
export class UnloadableError extends PinrunError {
  private constructor(
    readonly rootId: string,
    private readonly reason: string,
    cause: unknown,
  ) {
    super(
      'RUN_CONFLICT',
      `This release of Pinrun cannot load run ${rootId} (${reason}). Go back to the release that started it, or ` +
        'rerun it with the branch main. You can still cancel and delete it.',
      { cause, details: cause instanceof PinrunError ? cause.details : {} },
    );
  }

  /** Calls `load`. If that fails because of what is stored, and not of the store itself, this throws the error. */
  static async from<Result>(rootId: string, load: () => Promise<Result>): Promise<Result> {
    try {
      return await load();
    } catch (error) {
      if (error instanceof UnloadableError && error.rootId !== rootId)
        throw new UnloadableError(rootId, `it resumes run ${error.rootId}: ${error.reason}`, error.cause);
      const isPermanent =
        error instanceof PinrunError
          ? error.code === 'WORKFLOW_INVALID'
          : systemCodeOf(error) === undefined && !isTransientError(error);
      if (!isPermanent) throw error;
      throw new UnloadableError(rootId, messageOf(error).slice(0, MAX_REASON_LENGTH), error);
    }
  }

  /** The same error, for a caller who may not see the workflow's files, which the reason quotes. */
  withoutReason(): UnloadableError {
    return new UnloadableError(this.rootId, 'the scope read shows why', undefined);
  }

  /** The root's last event, if the tree has work to do. */
  toFailure(): FinalEvent {
    const error = `${this.summary}. Rerun it with the branch main`;
    return { type: 'run.failed', payload: { fail_reason: 'load_failed', error, failed_node_id: null } };
  }

  /** The root's last event, if it is cancelled. */
  toCancellation(by: string): FinalEvent {
    return { type: 'run.cancelled', payload: { cancelled_by: by, error: this.summary } };
  }

  private get summary(): string {
    return `this release of Pinrun cannot load the run (${this.reason}), so any undos were skipped`;
  }
}
