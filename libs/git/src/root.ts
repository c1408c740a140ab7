import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { PinrunError } from '#contracts';
import { WORKFLOW_DIRECTORY, decodeText, pathFault, workflowIdOf } from '#language';

// The root is the folder of a repository that holds `workflows/`, as a path from the repository's top. It is empty
// for the top itself. All paths in workflows, drafts and the API start there.

/** These hold a `workflows/` of a forge's CI. */
const FORGE_FOLDERS = ['.github', '.gitea', '.forgejo'];

/** Reads the value of `--root` or `PINRUN_ROOT`. */
export function parseRoot(written: string): string {
  const root = written.replace(/^\.(\/|$)/, '').replace(/(?<=.)\/+$/, '');
  if (root === '' || !pathFault(root)) return root;
  throw new PinrunError(
    'SETUP_INVALID',
    `The root "${written}" must be a folder's path from the top of the repository, as in services/ai, without "/" in front or "..".`,
  );
}

/** A path from the root, as a path from the repository's top. */
export function fromTop(root: string, path: string): string {
  return [root, path].filter(Boolean).join('/');
}

function workflowFilesIn(directory: string): string[] {
  const folder = join(directory, WORKFLOW_DIRECTORY);
  if (FORGE_FOLDERS.includes(basename(directory)) || !existsSync(folder) || !statSync(folder).isDirectory())
    return [];
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isFile() && workflowIdOf(entry.name) !== undefined)
    .map(({ name }) => join(folder, name));
}

/** Other tools, such as Argo, also keep YAML in a folder called `workflows`. */
function looksLikeOurs(file: string): boolean {
  return /\bblocks["']?\s*:/.test(decodeText(readFileSync(file)).text);
}

/** The nearest directory that holds workflows, from `start` up to `top`. */
export function nearestWithWorkflows(start: string, top: string): string | undefined {
  const above = [start];
  for (let directory = start; directory !== top && directory !== dirname(directory);)
    above.push((directory = dirname(directory)));
  const candidates = above.filter((directory) => workflowFilesIn(directory).length > 0);
  return (
    candidates.slice(0, -1).find((directory) => workflowFilesIn(directory).some(looksLikeOurs)) ??
    candidates.at(-1)
  );
}
