import { createHash } from 'node:crypto';
import * as z from 'zod';
import { LIMITS, formatBytes, messageOf } from '#contracts';
import { artifactsBlock } from '../blocks/artifacts.js';
import type { ListedFile } from '../files/file-reader.js';
import { Glob } from '../files/glob.js';
import { findPathError } from '../files/paths.js';
import type { SourceLoader } from '../files/source-loader.js';
import { indexGraph } from '../graph/index-graph.js';
import type { Graph, WorkspaceSeed } from '../plan.js';
import { warnAboutLiteralTemplates } from '../warnings/literal-template.js';
import type { YamlValue } from '../yaml/yaml-value.js';

const MAX_GLOBS = 100;

export const globsSchema = z.union(
  [z.string(), z.array(z.string()).max(MAX_GLOBS)],
  `must be a glob, or a list of at most ${MAX_GLOBS}`,
);

function readGlobs(list: YamlValue): { yaml: YamlValue; glob: Glob }[] {
  return list
    .items()
    .slice(0, MAX_GLOBS)
    .flatMap((yaml) => {
      try {
        return typeof yaml.value === 'string' ? [{ yaml, glob: new Glob(yaml.value) }] : [];
      } catch (error) {
        yaml.report('invalid_path', `the glob "${yaml.scalarText}" ${messageOf(error)}`);
        return [];
      }
    });
}

/**
 * A submodule's files cannot be read. If a glob clearly asks for them, this reports an error and returns false.
 * Otherwise it warns about each submodule that the glob might have matched files in, and returns true.
 */
function checkSubmodules(yaml: YamlValue, glob: Glob, listed: ListedFile[]): boolean {
  const submodules = listed.filter(({ isSubmodule }) => isSubmodule).map(({ path }) => path);
  const wanted = submodules.find((path) => glob.matches(path) || `${glob.base}/`.startsWith(`${path}/`));
  if (wanted !== undefined) {
    yaml.report(
      'unreadable_file',
      `"${yaml.scalarText}" takes in the submodule ${wanted}, whose files are not in the commit; copy them into this repository, or list globs that leave it out`,
    );
    return false;
  }
  for (const path of submodules.filter((submodule) => glob.reachesBelow(submodule)))
    yaml.report(
      'submodule_skipped',
      `"${yaml.scalarText}" matches nothing inside ${path}, which is a submodule`,
    );
  return true;
}

async function matchFiles(list: YamlValue, loader: SourceLoader): Promise<ListedFile[]> {
  const found = new Map<string, ListedFile>();
  for (const { yaml, glob } of readGlobs(list)) {
    const listed = await loader.list(glob.base);
    const matches = listed.filter(
      ({ path, isSubmodule }) => !isSubmodule && glob.matches(path) && !findPathError(path),
    );
    if (checkSubmodules(yaml, glob, listed) && matches.length === 0)
      yaml.report(
        'unreadable_file',
        `"${yaml.scalarText}" matches no file; paths start at the folder that holds workflows/, and a run sees only what is committed`,
      );
    for (const file of matches) found.set(file.path, file);
  }
  return [...found.values()].toSorted((a, b) => (a.path < b.path ? -1 : 1));
}

/** Compiles `files` and `checkout`. The matching files are read now, so that they become part of the run's snapshot. */
export async function compileSeed(
  workflow: YamlValue,
  { checkout = false }: { checkout?: boolean },
  loader: SourceLoader,
): Promise<WorkspaceSeed> {
  const list = workflow.get('files');
  if (checkout && list.value !== undefined)
    list.reportAtKey('conflicting_keys', 'give files or checkout, not both');
  const matches = await matchFiles(list, loader);
  const files: WorkspaceSeed['files'] = [];
  const hash = createHash('sha256');
  const hasTooManyFiles = matches.length > LIMITS.workspaceFiles;
  let totalBytes = 0;
  for (const { path, executable } of matches) {
    if (hasTooManyFiles || totalBytes > LIMITS.workspaceFilesBytes) break;
    const content = await loader.loadBytes(path, LIMITS.workspaceFilesBytes, (code, message) =>
      list.report(code, message),
    );
    if (!content) continue;
    totalBytes += content.length;
    files.push({ path, executable, content });
    hash.update(JSON.stringify([path, executable, content.length])).update(content);
  }
  if (hasTooManyFiles || totalBytes > LIMITS.workspaceFilesBytes) {
    list.reportAtKey(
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

/** Compiles the workflow's `artifacts` key into the graph that stores those files when a run ends. */
export function compileFinalizer(artifacts: YamlValue): Graph | undefined {
  warnAboutLiteralTemplates(artifacts, 'a glob is no template');
  const globs = readGlobs(artifacts).map(({ yaml }) => yaml.scalarText ?? '');
  return globs.length > 0 ? indexGraph([artifactsBlock(globs)]) : undefined;
}
