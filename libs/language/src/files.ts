import { LIMITS } from '#contracts';

export const WORKFLOW_DIRECTORY = 'workflows';

export type Unreadable = 'missing' | 'link' | 'submodule' | 'too_large';

export interface ListedFile {
  path: string;
  executable: boolean;
  /** It stands for all the files of another repository, which cannot be read. */
  isSubmodule?: boolean;
}

/** The compiler's only way to a file: a commit, a stored snapshot, a draft or a working tree. */
export interface FileReader {
  read(path: string, maxBytes: number): Promise<Uint8Array | Unreadable>;
  /** All files at or below a path, or the submodule that it lies in. The root's path is empty. */
  list(path: string): Promise<ListedFile[]>;
  /** Only used to suggest a name. */
  workflowIds(): Promise<string[]>;
}

export function workflowPaths(id: string): [string, string] {
  return [`${WORKFLOW_DIRECTORY}/${id}.yaml`, `${WORKFLOW_DIRECTORY}/${id}.yml`];
}

export function testPaths(id: string): [string, string] {
  return workflowPaths(`${id}.test`);
}

/** The id that a file in `workflows/` has. Test files and hidden files have none. */
export function workflowIdOf(fileName: string): string | undefined {
  const id = /^([^.].*)\.ya?ml$/.exec(fileName)?.[1];
  return id?.endsWith('.test') ? undefined : id;
}

export function workflowIdsIn(fileNames: Iterable<string>): string[] {
  return [...new Set([...fileNames].flatMap((name) => workflowIdOf(name) ?? []))].toSorted();
}

export function workflowIdFault(id: string): string | undefined {
  return /^\w[\w-]{0,99}$/.test(id)
    ? undefined
    : 'may hold only letters, digits, "_" and "-", at most 100 of them, and may not start with "-"';
}

/** Paths have one spelling, so that a file is known by its path alone. */
export function pathFault(path: string): string | undefined {
  if (path.length > LIMITS.pathLength) return `is longer than ${LIMITS.pathLength} characters`;
  if (/[\p{Cc}\p{Cs}]/u.test(path)) return 'holds a control character';
  if (path.includes('\\')) return 'must use "/" between its parts';
  const parts = path.split('/');
  if (parts.some((part) => part === '' || part === '.' || part === '..')) {
    return 'must start at the folder that holds workflows/, as in prompts/review.md, without "/" in front, "." or ".."';
  }
  // Some file systems ignore case, invisible characters or a trailing dot, and git refuses all those spellings.
  const reserved = parts.some((part) => /^(\.git|git~1)[. ]*(:|$)/i.test(part.replaceAll(/\p{Cf}/gu, '')));
  return reserved ? 'may not lead into .git' : undefined;
}
