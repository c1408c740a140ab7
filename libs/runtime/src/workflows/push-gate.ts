import type { CommitFiles, PushJudge } from '#git';
import { printDiagnostics } from '#language';
import type { Catalog, Compiled } from './catalog.js';

const MOST_SHOWN = 50;

async function isReached(compiled: Compiled, before: CommitFiles | undefined): Promise<boolean> {
  for (const [path, version] of compiled.versions) if ((await before?.version(path)) !== version) return true;
  return false;
}

/** Refuses a change that leaves a workflow broken, if it touches any file that the workflow or its children read. */
export function pushGate(catalog: Catalog): PushJudge {
  return async (before, after) => {
    const broken: Compiled[] = [];
    for (const id of await after.workflowIds()) {
      const compiled = await catalog.at(after, id);
      if (compiled && !compiled.plan && (await isReached(compiled, before))) broken.push(compiled);
    }
    if (broken.length === 0) return undefined;
    const printed = printDiagnostics(broken);
    const more = printed.length > MOST_SHOWN ? `... and ${printed.length - MOST_SHOWN} more.\n` : '';
    return `Pinrun refused this push, as it would leave workflows that do not compile:\n\n${printed.slice(0, MOST_SHOWN).join('')}${more}\nMend them and push again. "pinrun validate" makes the same check on your working tree.\n`;
  };
}
