import type { CommitFiles } from '#git';
import { testPaths, workflowPaths } from '#language';
import { scanAllWorkflows } from './workflow-scans.js';

/**
 * Lists the workflows in `after` that a change may affect: those whose files changed, those that call a changed or
 * deleted workflow, directly or not, and those whose tests changed. `before` is undefined if main did not exist.
 */
export async function findAffectedWorkflows(
  before: CommitFiles | undefined,
  after: CommitFiles,
): Promise<string[]> {
  const hasAnyChanged = async (paths: string[]): Promise<boolean> => {
    for (const path of paths) if ((await before?.version(path)) !== (await after.version(path))) return true;
    return false;
  };
  const scansById = await scanAllWorkflows(after);
  const callersById = new Map<string, string[]>();
  const deleted = (await before?.workflowIds())?.filter((id) => !scansById.has(id));
  const changed = new Set(deleted);
  const withChangedTests: string[] = [];
  for (const [id, scans] of scansById) {
    for (const child of scans.flatMap(({ children }) => children))
      callersById.set(child, (callersById.get(child) ?? []).concat(id));
    if (await hasAnyChanged([...workflowPaths(id), ...scans.flatMap(({ paths }) => paths)])) changed.add(id);
    else if (await hasAnyChanged(testPaths(id))) withChangedTests.push(id);
  }
  // A loop over a Set also visits the entries that it adds, so this finds indirect callers too.
  for (const id of changed) for (const caller of callersById.get(id) ?? []) changed.add(caller);
  return [...new Set([...changed, ...withChangedTests])].filter((id) => scansById.has(id));
}
