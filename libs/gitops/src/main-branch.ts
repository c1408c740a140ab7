import PQueue from 'p-queue';
import { type GitStatus, PinrunError, isoTime, messageOf } from '#contracts';
import {
  type CommitFiles,
  type NewFile,
  type PushValidator,
  type Remote,
  type Repository,
  moveMain,
  writeCommit,
} from '#git';
import type { PushGate } from './push-gate.js';

const MAX_COMMIT_TRIES = 5;

/** The content of a commit to be made on main. */
export interface Change {
  message: string;
  author: string | undefined;
  files: NewFile[];
}

/**
 * Controls the three ways in which Pinrun moves main: a push to its git endpoint, a commit by `WorkflowEditor`, and
 * following a remote. Each of them must pass the `PushGate`.
 */
export class MainBranch {
  /** Lets only one commit or sync run at a time. */
  private readonly queue = new PQueue({ concurrency: 1 });
  private readonly remoteStatus: NonNullable<GitStatus['remote']>;
  /** The remote's commit that the push gate last rejected, so that it is not checked again on every poll. */
  private rejectedCommit: { sha: string; reason: string } | undefined;

  constructor(
    private readonly repository: Repository,
    private readonly gate: PushGate,
    private readonly remote: Remote | undefined,
    /** Called when this server has fetched or pushed a new main, so that it can notify the rest of its cluster. */
    private readonly onRemoteMoved: () => void,
  ) {
    this.remoteStatus = {
      url: remote?.url ?? '',
      state: 'unreachable',
      commit_sha: null,
      fetched_at: null,
      reason: 'It has not been fetched yet.',
    };
  }

  /** Decides whether `SmartHttp` accepts a push to main. A server that follows a remote accepts none. */
  readonly validatePush: PushValidator = async (before, after) => {
    if (this.remote)
      return { accepted: false, text: `This server follows ${this.remote.url}; push there.\n` };
    const { rejection, warnings } = await this.gate.check(before, after);
    if (!rejection) return { accepted: true, text: warnings };
    return {
      accepted: false,
      text: `${warnings}Pinrun refused this push, as it would break main:\n\n${rejection.toText()}\nMend that and push again. "pinrun test" makes the same checks on your working tree.\n`,
    };
  };

  async readStatus(): Promise<GitStatus> {
    const { repository, remote } = this;
    return {
      branch: repository.mainBranch,
      root: repository.root,
      commit_sha: (await repository.readMain()).sha,
      remote: remote ? { ...this.remoteStatus } : null,
    };
  }

  /**
   * Fetches the remote, and moves main to the remote's commit if that passes the push gate. A commit that was rejected
   * before is checked again only if `recheckRejected` is true.
   */
  async syncWithRemote({ recheckRejected = false } = {}): Promise<GitStatus> {
    if (recheckRejected) this.rejectedCommit = undefined;
    await this.queue.add(() => this.followRemote());
    return this.readStatus();
  }

  /**
   * Commits the change that `prepare` builds on top of `parent`, and pushes it if there is a remote. If main moves in
   * the meantime, `prepare` is called again. Returns the new commit's SHA, or the parent's if the change has no files.
   */
  commit(prepare: (parent: CommitFiles) => Promise<Change>): Promise<string> {
    return this.queue.add(async () => {
      for (let tries = 0; tries < MAX_COMMIT_TRIES; tries++) {
        const sha = await this.tryCommit(prepare);
        if (sha !== undefined) return sha;
      }
      throw new PinrunError('WORKFLOW_CONFLICT', 'Main keeps moving; try again.');
    });
  }

  /** Returns undefined if someone else moved main first. */
  private async tryCommit(prepare: (parent: CommitFiles) => Promise<Change>): Promise<string | undefined> {
    const { repository, remote, remoteStatus } = this;
    await this.followRemote();
    if (remote && remoteStatus.state === 'unreachable')
      throw new PinrunError('REMOTE_REFUSED', `Nothing was saved. ${remoteStatus.reason}`);
    const main = await repository.readMain();
    // Build on the remote's commit even if the push gate rejected it, because this change may be the one that fixes it.
    const remoteTip = remote && (await repository.readCommit(remoteStatus.commit_sha ?? ''));
    const parent = remoteTip ?? main;
    const change = await prepare(parent);
    if (change.files.length === 0) return parent.sha;
    const sha = await writeCommit(repository, { ...change, parent: parent.sha });
    const { rejection } = await this.gate.check(main, await this.requireCommit(sha));
    if (rejection) throw rejection.toError();
    if (!remote) return (await moveMain(repository, main.sha, sha)) ? sha : undefined;
    try {
      await remote.push(sha);
    } catch (error) {
      // A retry can help only if the push failed because the remote has moved.
      const remoteSha = await remote.fetch().catch(() => parent.sha);
      if (remoteSha === parent.sha) throw error;
      return undefined;
    }
    await moveMain(repository, main.sha, sha);
    Object.assign(remoteStatus, { commit_sha: sha, state: 'in_sync', reason: null });
    this.onRemoteMoved();
    return sha;
  }

  /** Fetches and follows the remote. A failed fetch or a rejected commit is recorded in `remoteStatus`, not thrown. */
  private async followRemote(): Promise<void> {
    const { repository, remote, remoteStatus } = this;
    if (!remote) return;
    const sha = await remote.fetch().catch((error: unknown) => {
      Object.assign(remoteStatus, { state: 'unreachable', reason: messageOf(error) });
      return undefined;
    });
    if (sha === undefined) return;
    const main = await repository.readMain();
    // While the server is in sync, the notice of a force-push stays in the status until the remote moves again.
    let forcePushNotice = remoteStatus.state === 'in_sync' ? remoteStatus.reason : null;
    if (sha !== main.sha && sha !== this.rejectedCommit?.sha) {
      const { rejection } = await this.gate.check(main, await this.requireCommit(sha));
      if (rejection) {
        this.rejectedCommit = {
          sha,
          reason: `Commit ${sha.slice(0, 7)} would break main:\n${rejection.toText()}`,
        };
      } else {
        this.rejectedCommit = undefined;
        if (await moveMain(repository, main.sha, sha)) this.onRemoteMoved();
      }
      // This lists a commit only if the old main is not an ancestor of the remote's commit.
      const lostCommit = await repository.git(['rev-list', '--max-count=1', main.sha, `^${sha}`, '--']);
      forcePushNotice =
        lostCommit === ''
          ? null
          : `It was force-pushed: ${main.sha.slice(0, 7)} is no longer in its history.`;
    }
    const rejected = this.rejectedCommit?.sha === sha ? this.rejectedCommit : undefined;
    Object.assign(remoteStatus, {
      commit_sha: sha,
      fetched_at: isoTime(Date.now()),
      state: rejected ? 'refused' : 'in_sync',
      reason: rejected?.reason ?? forcePushNotice,
    });
  }

  private async requireCommit(sha: string): Promise<CommitFiles> {
    const files = await this.repository.readCommit(sha);
    if (!files) throw new Error(`commit ${sha} cannot be read`);
    return files;
  }
}
