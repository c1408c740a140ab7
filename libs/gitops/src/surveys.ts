import { LRUCache } from 'lru-cache';
import { LIMITS } from '#contracts';
import type { CommitFiles } from '#git';
import { type Survey, survey, testPaths, workflowPaths } from '#language';

const byBlob = new LRUCache<string, Survey>({ max: 20_000 });

async function surveyOf(commit: CommitFiles, path: string): Promise<Survey[]> {
  const version = await commit.version(path);
  const known = byBlob.get(version);
  if (known) return [known];
  const content = await commit.read(path, LIMITS.fileBytes);
  if (typeof content === 'string') return [];
  const found = survey(content);
  byBlob.set(version, found);
  return [found];
}

/** By workflow id. */
export async function surveyAll(commit: CommitFiles): Promise<Map<string, Survey[]>> {
  const entries = (await commit.workflowIds()).map(
    async (id) =>
      [id, (await Promise.all(workflowPaths(id).map((path) => surveyOf(commit, path)))).flat()] as const,
  );
  return new Map(await Promise.all(entries));
}

/** The workflows that a change may bear on: those whose files or tests it touches, and all that call the first. */
export async function workflowsReached(
  before: CommitFiles | undefined,
  after: CommitFiles,
): Promise<string[]> {
  const touches = async (paths: string[]): Promise<boolean> => {
    for (const path of paths) if ((await before?.version(path)) !== (await after.version(path))) return true;
    return false;
  };
  const surveys = await surveyAll(after);
  const callers = new Map<string, string[]>();
  const changed = new Set((await before?.workflowIds())?.filter((id) => !surveys.has(id)));
  const retested: string[] = [];
  for (const [id, found] of surveys) {
    for (const child of found.flatMap(({ children }) => children))
      callers.set(child, (callers.get(child) ?? []).concat(id));
    if (await touches([...workflowPaths(id), ...found.flatMap(({ paths }) => paths)])) changed.add(id);
    else if (await touches(testPaths(id))) retested.push(id);
  }
  for (const id of changed) for (const caller of callers.get(id) ?? []) changed.add(caller);
  return [...new Set([...changed, ...retested])].filter((id) => surveys.has(id));
}
