import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { PinrunError } from '#contracts';
import { WORKFLOW_DIRECTORY, decodeText, findPathError, workflowIdOf } from '#language';

// The root is the folder of a repository that holds `workflows/`, as a path from the repository's top. It is empty
// for the top itself. All paths in workflows, drafts and the API start there.

/** Folders whose `workflows/` belongs to a git host's CI, and not to Pinrun. */
const CI_FOLDERS = ['.github', '.gitea', '.forgejo'];

/** Normalises and validates the value of `--root` or `PINRUN_ROOT`. */
export function parseRoot(written: string): string {
  const root = written.replace(/^\.(\/|$)/, '').replace(/(?<=.)\/+$/, '');
  if (root === '' || !findPathError(root)) return root;
  throw new PinrunError(
    'SETUP_INVALID',
    `The root "${written}" must be a folder's path from the top of the repository, as in services/ai, without "/" in front or "..".`,
  );
}

/** Converts a path from the root into a path from the repository's top. */
export function toRepositoryPath(root: string, path: string): string {
  return [root, path].filter(Boolean).join('/');
}

function workflowFilesIn(directory: string): string[] {
  const folder = join(directory, WORKFLOW_DIRECTORY);
  if (CI_FOLDERS.includes(basename(directory)) || !existsSync(folder) || !statSync(folder).isDirectory())
    return [];
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isFile() && workflowIdOf(entry.name) !== undefined)
    .map(({ name }) => join(folder, name));
}

/** Looks for a `blocks` key, because other tools, such as Argo, also keep YAML in a folder called `workflows`. */
function looksLikePinrunWorkflow(file: string): boolean {
  return /\bblocks["']?\s*:/.test(decodeText(readFileSync(file)).text);
}

/**
 * Searches from `start` up to `top` for the nearest directory whose `workflows/` has a Pinrun workflow. If none looks
 * like one, returns the outermost directory that has any workflow files.
 */
export function findNearestWorkflowRoot(start: string, top: string): string | undefined {
  const ancestors = [start];
  let current = start;
  while (current !== top && current !== dirname(current)) {
    current = dirname(current);
    ancestors.push(current);
  }
  const candidates = ancestors.filter((directory) => workflowFilesIn(directory).length > 0);
  return (
    candidates.slice(0, -1).find((directory) => workflowFilesIn(directory).some(looksLikePinrunWorkflow)) ??
    candidates.at(-1)
  );
}
