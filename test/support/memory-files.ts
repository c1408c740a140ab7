import { type Compilation, type FileReader, compile, workflowIdsIn } from '#language';

function memoryFiles(files: Record<string, string | Uint8Array>): FileReader {
  return {
    read: (path) => Promise.resolve(Object.hasOwn(files, path) ? Buffer.from(files[path] ?? '') : 'missing'),
    workflowIds: () =>
      Promise.resolve(workflowIdsIn(Object.keys(files).map((path) => path.replace('workflows/', '')))),
  };
}

/** Compiles a text as workflows/a.yaml, beside other files. */
export async function compileText(
  yaml: string | Uint8Array,
  others: Record<string, string | Uint8Array> = {},
): Promise<Compilation> {
  const compilation = await compile('a', memoryFiles({ 'workflows/a.yaml': yaml, ...others }));
  if (!compilation) throw new Error('the workflow was not found');
  return compilation;
}
