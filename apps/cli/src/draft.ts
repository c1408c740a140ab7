import { existsSync } from 'node:fs';
import type { GitStatus, SimBranch } from '#contracts';
import type { ConnectOptions, Connection } from './connection.js';
import { draftOf, workingTree } from './working-tree.js';

/** Makes a sim branch of the working tree's edits to a workflow, and gives its name. */
export async function sendDraft(
  connection: Connection,
  id: string,
  { repo }: ConnectOptions,
): Promise<string> {
  const { commit_sha } = await connection.get<GitStatus>('/api/git/status');
  const draft = await draftOf(
    await workingTree(repo !== undefined && existsSync(repo) ? repo : undefined),
    id,
    commit_sha,
  );
  return (await connection.send<SimBranch>('POST', '/api/git/sim-branch', draft)).branch;
}
