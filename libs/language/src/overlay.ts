import { type FileReader, WORKFLOW_DIRECTORY, workflowIdsIn } from './files.js';

/** Files in memory, alone or on top of others. */
export function overlay(
  files: { path: string; content: Uint8Array; executable?: boolean }[],
  below?: FileReader,
): FileReader {
  const contents = new Map(files.map(({ path, content }) => [path, content]));
  return {
    async read(path, maxBytes) {
      const content = contents.get(path);
      if (!content) return below?.read(path, maxBytes) ?? 'missing';
      return content.length > maxBytes ? 'too_large' : content;
    },
    async list(start) {
      const listed = new Map((await below?.list(start))?.map((file) => [file.path, file]));
      for (const { path, executable = false } of files) {
        if (start === '' || `${path}/`.startsWith(`${start}/`)) listed.set(path, { path, executable });
      }
      return [...listed.values()];
    },
    async workflowIds() {
      const names = files
        .map(({ path }) => path.split('/'))
        .filter((parts) => parts.length === 2 && parts[0] === WORKFLOW_DIRECTORY);
      return [
        ...new Set([
          ...((await below?.workflowIds()) ?? []),
          ...workflowIdsIn(names.map(([, name = '']) => name)),
        ]),
      ];
    },
  };
}
