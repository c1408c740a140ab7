import { existsSync } from 'node:fs';
import type { GitStatus } from '#contracts';
import { WorkingTree } from '#git';
import { compile } from '#language';
import type { ConnectOptions, Connection } from './connection.js';
import { namedRoot } from './root.js';
import { draftOf, workingTree } from './working-tree.js';

/** The working tree to compare with a server's main. Where no root is named or found, it is the server's. */
async function treeBeside({ root }: GitStatus, options: ConnectOptions): Promise<WorkingTree> {
  const { repo } = options;
  const tree = await workingTree(options, repo !== undefined && existsSync(repo) ? repo : undefined);
  return namedRoot(options) === undefined && tree.root === '' ? new WorkingTree(tree.top, root) : tree;
}

/** Makes a sim branch of the working tree's edits to a workflow, and gives its name. */
export async function sendDraft(
  connection: Connection,
  id: string,
  options: ConnectOptions,
): Promise<string> {
  const status = await connection.api.getGitStatus();
  const draft = await draftOf(await treeBeside(status, options), id, status.commit_sha);
  return (await connection.api.createSimBranch(draft)).branch;
}

/**
 * Says which of a workflow's files in the working tree are not as on the server's main, if any. `mainYaml` is the
 * workflow's own text there, which is all that can be compared if this checkout lacks that commit.
 */
export async function differenceFromMain(
  connection: Connection,
  id: string,
  mainYaml: string | null | undefined,
  options: ConnectOptions,
): Promise<string | undefined> {
  const status = await connection.api.getGitStatus();
  const tree = await treeBeside(status, options);
  // Outside a repository, `files` cannot be listed.
  const local = await compile(id, tree).catch(() => undefined);
  if (!local) return undefined;
  const changes = await tree.changedSince(status.commit_sha);
  const isRead = (path: string): boolean =>
    local.reads.has(path) || local.plan?.seed.globs.some((glob) => glob.matches(path)) === true;
  const differing = changes
    ? [...changes.edited, ...changes.untracked].filter(isRead)
    : [local.path].filter((path) => local.texts.get(path) !== mainYaml);
  const [first, ...others] = differing;
  if (first === undefined) return undefined;
  const subject = others.length === 0 ? `${first} differs` : `${first} and ${others.length} more differ`;
  return `Your working copy of ${subject} from ${status.branch}, which is what runs. Add --draft to run your copy.`;
}
