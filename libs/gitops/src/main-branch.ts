import PQueue from 'p-queue';
import { type GitStatus, PinrunError, isoTime, messageOf } from '#contracts';
import {
  type CommitFiles,
  type NewFile,
  type PushJudge,
  type Remote,
  type Repository,
  moveMain,
  writeCommit,
} from '#git';
import type { PushGate } from './push-gate.js';

const MOST_TRIES = 5;

export interface Change {
  message: string;
  author: string | undefined;
  files: NewFile[];
}

/** Every way in which Pinrun moves main: by a push, by a commit of its own, or after a remote. Each passes the gate. */
export class MainBranch {
  private readonly turns = new PQueue({ concurrency: 1 });
  private readonly following: NonNullable<GitStatus['remote']>;
  private refused: { sha: string; reason: string } | undefined;

  constructor(
    private readonly repository: Repository,
    private readonly gate: PushGate,
    private readonly remote: Remote | undefined,
    /** Called when this server has learnt of a new main, which the others of a cluster should hear of. */
    private readonly moved: () => void,
  ) {
    this.following = {
      url: remote?.url ?? '',
      state: 'unreachable',
      commit_sha: null,
      fetched_at: null,
      reason: 'It has not been fetched yet.',
    };
  }

  readonly judgePush: PushJudge = async (before, after) => {
    if (this.remote)
      return { accepted: false, text: `This server follows ${this.remote.url}; push there.\n` };
    const { refusal, warnings } = await this.gate.judge(before, after);
    if (!refusal) return { accepted: true, text: warnings };
    return {
      accepted: false,
      text: `${warnings}Pinrun refused this push, as it would break main:\n\n${refusal.text}\nMend that and push again. "pinrun test" makes the same checks on your working tree.\n`,
    };
  };

  async status(): Promise<GitStatus> {
    const { repository, remote } = this;
    return {
      branch: repository.mainBranch,
      root: repository.root,
      commit_sha: (await repository.main()).sha,
      remote: remote ? { ...this.following } : null,
    };
  }

  /** Fetches, and follows the remote if it passes the gate. `afresh` judges a refused commit once more. */
  async sync(afresh: boolean): Promise<GitStatus> {
    if (afresh) this.refused = undefined;
    await this.turns.add(() => this.follow());
    return this.status();
  }

  /** `prepare` is called again if main moved meanwhile. Gives the new SHA, or main's if there is nothing to change. */
  commit(prepare: (main: CommitFiles) => Promise<Change>): Promise<string> {
    return this.turns.add(async () => {
      for (let tries = 0; tries < MOST_TRIES; tries++) {
        const sha = await this.tryCommit(prepare);
        if (sha !== undefined) return sha;
      }
      throw new PinrunError('WORKFLOW_CONFLICT', 'Main keeps moving; try again.');
    });
  }

  private async tryCommit(prepare: (main: CommitFiles) => Promise<Change>): Promise<string | undefined> {
    const { repository, remote, following } = this;
    await this.follow();
    if (remote && following.state === 'unreachable')
      throw new PinrunError('REMOTE_REFUSED', `Nothing was saved. ${following.reason}`);
    const main = await repository.main();
    // On top of a remote commit that was refused, too: this change may be the one that mends it.
    const parent = (remote && (await repository.commit(following.commit_sha ?? ''))) || main;
    const change = await prepare(parent);
    if (change.files.length === 0) return parent.sha;
    const sha = await writeCommit(repository, { ...change, parent: parent.sha });
    const { refusal } = await this.gate.judge(main, await this.read(sha));
    if (refusal) throw refusal.error;
    if (!remote) return (await moveMain(repository, main.sha, sha)) ? sha : undefined;
    try {
      await remote.push(sha);
    } catch (error) {
      if ((await remote.fetch().catch(() => parent.sha)) === parent.sha) throw error;
      return undefined;
    }
    await moveMain(repository, main.sha, sha);
    Object.assign(following, { commit_sha: sha, state: 'in_sync', reason: null });
    this.moved();
    return sha;
  }

  private async follow(): Promise<void> {
    const { repository, remote, following } = this;
    if (!remote) return;
    const sha = await remote
      .fetch()
      .catch(
        (error: unknown) => void Object.assign(following, { state: 'unreachable', reason: messageOf(error) }),
      );
    if (sha === undefined) return;
    const main = await repository.main();
    let reason = following.state === 'in_sync' ? following.reason : null;
    if (sha !== main.sha && sha !== this.refused?.sha) {
      const { refusal } = await this.gate.judge(main, await this.read(sha));
      this.refused = refusal && {
        sha,
        reason: `Commit ${sha.slice(0, 7)} would break main:\n${refusal.text}`,
      };
      if (!refusal && (await moveMain(repository, main.sha, sha))) this.moved();
      const isRewritten =
        (await repository.git(['rev-list', '--max-count=1', main.sha, `^${sha}`, '--'])) !== '';
      reason = isRewritten
        ? `It was force-pushed: ${main.sha.slice(0, 7)} is no longer in its history.`
        : null;
    }
    const refused = this.refused?.sha === sha ? this.refused : undefined;
    Object.assign(following, {
      commit_sha: sha,
      fetched_at: isoTime(Date.now()),
      state: refused ? 'refused' : 'in_sync',
      reason: refused?.reason ?? reason,
    });
  }

  private async read(sha: string): Promise<CommitFiles> {
    const files = await this.repository.commit(sha);
    if (!files) throw new Error(`commit ${sha} cannot be read`);
    return files;
  }
}
