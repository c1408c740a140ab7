import type { FileReader } from './file-reader.js';
import { WORKFLOW_DIRECTORY, workflowIdsIn } from './paths.js';

/** Returns a reader for files in memory. Any other path is read from `base`, if there is one. */
export function createOverlayReader(
  files: { path: string; content: Uint8Array; executable?: boolean }[],
  base?: FileReader,
): FileReader {
  const contents = new Map(files.map(({ path, content }) => [path, content]));
  return {
    async read(path, maxBytes) {
      const content = contents.get(path);
      if (!content) return base?.read(path, maxBytes) ?? 'missing';
      return content.length > maxBytes ? 'too_large' : content;
    },
    async list(start) {
      const listed = new Map((await base?.list(start))?.map((file) => [file.path, file]));
      for (const { path, executable = false } of files) {
        if (start === '' || `${path}/`.startsWith(`${start}/`)) listed.set(path, { path, executable });
      }
      return [...listed.values()];
    },
    async workflowIds() {
      const fileNames = files
        .map(({ path }) => path.split('/'))
        .filter((parts) => parts.length === 2 && parts[0] === WORKFLOW_DIRECTORY)
        .map(([, name = '']) => name);
      const baseIds = (await base?.workflowIds()) ?? [];
      return [...new Set([...baseIds, ...workflowIdsIn(fileNames)])];
    },
  };
}
