import { LRUCache } from 'lru-cache';
import { LIMITS } from '#contracts';
import type { CommitFiles } from '#git';
import { type WorkflowScan, scanWorkflow, workflowPaths } from '#language';

const scansByBlobId = new LRUCache<string, WorkflowScan>({ max: 20_000 });

/** Returns a list with the file's scan, or an empty list if the file is missing or cannot be read. */
async function scanFileWithCache(commit: CommitFiles, path: string): Promise<WorkflowScan[]> {
  const version = await commit.version(path);
  const cached = scansByBlobId.get(version);
  if (cached) return [cached];
  const content = await commit.read(path, LIMITS.fileBytes);
  if (typeof content === 'string') return [];
  const scan = scanWorkflow(content);
  scansByBlobId.set(version, scan);
  return [scan];
}

/**
 * Finds the child workflows, files and triggers that each workflow of a commit may have, without compiling it. The map
 * is keyed by workflow id. An id has two scans if it has both a .yaml and a .yml file.
 */
export async function scanAllWorkflows(commit: CommitFiles): Promise<Map<string, WorkflowScan[]>> {
  const entries = (await commit.workflowIds()).map(async (id) => {
    const scans = await Promise.all(workflowPaths(id).map((path) => scanFileWithCache(commit, path)));
    return [id, scans.flat()] as const;
  });
  return new Map(await Promise.all(entries));
}
