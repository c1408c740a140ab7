import { createHash } from 'node:crypto';
import * as z from 'zod';
import { LIMITS, formatBytes, messageOf } from '#contracts';
import { artifactsBlock } from './blocks/artifacts.js';
import { type ListedFile, pathFault } from './files.js';
import { Glob } from './glob.js';
import { indexGraph } from './graph-index.js';
import type { Graph, WorkspaceSeed } from './plan.js';
import type { Site } from './source/site.js';
import type { Sources } from './source/sources.js';
import { warnOfLiteralTemplates } from './warnings/literal-template.js';

export const globsSchema = z.union(
  [z.string(), z.array(z.string()).max(100)],
  'must be a glob, or a list of at most 100',
);

function readGlobs(list: Site): { site: Site; glob: Glob }[] {
  return list
    .items()
    .slice(0, 100)
    .flatMap((site) => {
      try {
        return typeof site.value === 'string' ? [{ site, glob: new Glob(site.value) }] : [];
      } catch (error) {
        site.report('invalid_path', `the glob "${site.written}" ${messageOf(error)}`);
        return [];
      }
    });
}

/** Reports the submodules that a glob takes in, or might. False if it plainly asks for the files of one. */
function checkSubmodules(site: Site, glob: Glob, listed: ListedFile[]): boolean {
  const submodules = listed.filter(({ isSubmodule }) => isSubmodule).map(({ path }) => path);
  const wanted = submodules.find((path) => glob.matches(path) || `${glob.base}/`.startsWith(`${path}/`));
  if (wanted !== undefined)
    site.report(
      'unreadable_file',
      `"${site.written}" takes in the submodule ${wanted}, whose files are not in the commit; copy them into this repository, or list globs that leave it out`,
    );
  else
    for (const path of submodules.filter((each) => glob.reachesBelow(each)))
      site.report(
        'submodule_skipped',
        `"${site.written}" matches nothing inside ${path}, which is a submodule`,
      );
  return wanted === undefined;
}

async function matchFiles(list: Site, sources: Sources): Promise<ListedFile[]> {
  const found = new Map<string, ListedFile>();
  for (const { site, glob } of readGlobs(list)) {
    const listed = await sources.list(glob.base);
    const matches = listed.filter(
      ({ path, isSubmodule }) => !isSubmodule && glob.matches(path) && !pathFault(path),
    );
    if (checkSubmodules(site, glob, listed) && matches.length === 0)
      site.report(
        'unreadable_file',
        `"${site.written}" matches no file; paths start at the folder that holds workflows/, and a run sees only what is committed`,
      );
    for (const file of matches) found.set(file.path, file);
  }
  return [...found.values()].toSorted((a, b) => (a.path < b.path ? -1 : 1));
}

/** The declared files are read now, so that they are stored with the run like its prompts. */
export async function compileSeed(
  workflow: Site,
  { checkout = false }: { checkout?: boolean },
  sources: Sources,
): Promise<WorkspaceSeed> {
  const list = workflow.get('files');
  if (checkout && list.value !== undefined)
    list.reportKey('conflicting_keys', 'give files or checkout, not both');
  const matches = await matchFiles(list, sources);
  const files: WorkspaceSeed['files'] = [];
  const hash = createHash('sha256');
  let room = matches.length > LIMITS.workspaceFiles ? -1 : LIMITS.workspaceFilesBytes;
  for (const { path, executable } of matches) {
    const content =
      room < 0
        ? undefined
        : await sources.bytes(path, LIMITS.workspaceFilesBytes, (code, message) =>
            list.report(code, message),
          );
    if (!content) continue;
    room -= content.length;
    files.push({ path, executable, content });
    hash.update(JSON.stringify([path, executable, content.length])).update(content);
  }
  if (room < 0) {
    list.reportKey(
      'limit_exceeded',
      `files may match at most ${LIMITS.workspaceFiles} files of ${formatBytes(LIMITS.workspaceFilesBytes)} in all; use checkout: true`,
    );
  }
  return {
    checkout,
    globs: readGlobs(list).map(({ glob }) => glob),
    files,
    fingerprint: hash.digest('base64url'),
  };
}

export function compileClosing(artifacts: Site): Graph | undefined {
  warnOfLiteralTemplates(artifacts, 'a glob is no template');
  const globs = readGlobs(artifacts).map(({ site }) => site.written ?? '');
  return globs.length > 0 ? indexGraph([artifactsBlock(globs)]) : undefined;
}
