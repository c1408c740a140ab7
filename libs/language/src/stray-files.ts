import { WORKFLOW_DIRECTORY, workflowIdsIn } from './files.js';
import type { Findings } from './source/problems.js';

/** Files in `workflows/` that look as if they took effect, and do not. */
export function strayFiles(names: string[]): Findings {
  const ids = new Set(workflowIdsIn(names));
  const faultOf = (name: string): string | undefined => {
    if (/\.ya?ml$/i.test(name) && !/\.ya?ml$/.test(name))
      return 'write its ending in lower case, or it is no workflow';
    const tested = /^(.*)\.test\.ya?ml$/.exec(name)?.[1];
    return tested === undefined || ids.has(tested) ? undefined : 'there is no workflow of this name to test';
  };
  const diagnostics = names.flatMap((name) => {
    const message = name.startsWith('.') ? undefined : faultOf(name);
    return message
      ? [{ file: `${WORKFLOW_DIRECTORY}/${name}`, line: 1, column: 1, code: 'stray_file', message }]
      : [];
  });
  return { diagnostics, warnings: [], texts: new Map() };
}
