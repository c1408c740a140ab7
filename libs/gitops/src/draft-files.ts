import { type Draft, type FieldError, invalidFieldsError } from '#contracts';
import type { CommitFiles } from '#git';
import { findPathError, findWorkflowIdError, workflowPaths } from '#language';

export interface DraftFile {
  path: string;
  content: Uint8Array;
  executable: boolean;
}

/** Finds a lone surrogate, which a JSON request can contain but a UTF-8 file cannot. */
function findUnicodeError(text: string): string | undefined {
  const index = text.search(/\p{Cs}/u);
  return index < 0 ? undefined : `is not valid Unicode in line ${text.slice(0, index).split('\n').length}`;
}

/** A file may not replace a directory, nor a directory a file, because git would silently drop the old one. */
async function findPathConflict(
  path: string,
  main: CommitFiles,
  draftPaths: string[],
): Promise<string | undefined> {
  const existingKind = (await main.entry(path))?.kind;
  if (existingKind === 'directory' || existingKind === 'submodule') return 'is a directory';
  for (let slash = path.indexOf('/'); slash >= 0; slash = path.indexOf('/', slash + 1)) {
    const ancestor = path.slice(0, slash);
    const kind = (await main.entry(ancestor))?.kind ?? 'directory';
    if (kind !== 'directory' || draftPaths.includes(ancestor))
      return `lies below ${ancestor}, which is not a directory`;
  }
  return undefined;
}

/**
 * Converts a draft to the files to commit on top of main. A file that is executable on main stays so. Throws an error
 * that lists every invalid path and text.
 */
export async function buildDraftFiles(
  { workflow_id: id, yaml_content, files = {} }: Draft,
  main: CommitFiles,
): Promise<DraftFile[]> {
  const [yamlPath, ymlPath] = workflowPaths(id);
  const workflowPath = (await main.version(ymlPath)) === 'missing' ? yamlPath : ymlPath;
  const draftPaths = [workflowPath, ...Object.keys(files)];
  const errors: FieldError[] = [];
  const reportIfInvalid = (field: string, error: string | undefined): void => {
    if (error) errors.push({ field, code: 'invalid', message: `${field} ${error}` });
  };

  reportIfInvalid('workflow_id', findWorkflowIdError(id) ?? (await findPathConflict(workflowPath, main, [])));
  reportIfInvalid('yaml_content', findUnicodeError(yaml_content));
  for (const [path, text] of Object.entries(files)) {
    const error =
      path === workflowPath
        ? 'is the draft itself; send it as yaml_content alone'
        : (findPathError(path) ?? findUnicodeError(text) ?? (await findPathConflict(path, main, draftPaths)));
    reportIfInvalid(`files.${path}`, error);
  }
  if (errors.length > 0) throw invalidFieldsError('WORKFLOW_INPUT_VALIDATION_ERROR', errors);
  return Promise.all(
    Object.entries({ [workflowPath]: yaml_content, ...files }).map(async ([path, text]) => ({
      path,
      content: Buffer.from(text),
      executable: (await main.entry(path))?.kind === 'executable',
    })),
  );
}
