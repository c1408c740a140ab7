import { type Diagnostic, PinrunError } from '#contracts';
import type { CommitFiles } from '#git';
import { printDiagnostics, strayFiles } from '#language';
import { testWorkflow } from '../rehearsal/workflow-tests.js';
import type { Workshop } from '../workshop.js';
import type { Catalog, Compiled } from './catalog.js';
import { workflowsReached } from './surveys.js';

const MOST_SHOWN = 50;

type Finding = Pick<Compiled, 'diagnostics' | 'texts'>;

async function readsChanged(compiled: Compiled, before: CommitFiles | undefined): Promise<boolean> {
  for (const [path, version] of compiled.versions) if ((await before?.version(path)) !== version) return true;
  return false;
}

export class Refusal {
  constructor(private readonly findings: Finding[]) {}

  /** For a terminal. */
  get text(): string {
    const printed = printDiagnostics(this.findings);
    const more = printed.length > MOST_SHOWN ? `... and ${printed.length - MOST_SHOWN} more.\n` : '';
    return `${printed.slice(0, MOST_SHOWN).join('')}${more}`;
  }

  get error(): PinrunError {
    const diagnostics: Diagnostic[] = this.findings.flatMap((finding) => finding.diagnostics);
    return new PinrunError('WORKFLOW_INVALID', `The change would break main: ${this.text.split('\n')[0]}`, {
      details: { diagnostics },
    });
  }
}

/** Refuses a change to main that leaves a workflow not compiling, or its tests failing, if the change reaches it. */
export class PushGate {
  constructor(
    private readonly catalog: Catalog,
    private readonly workshop: Workshop,
  ) {}

  async judge(before: CommitFiles | undefined, after: CommitFiles): Promise<Refusal | undefined> {
    const known = new Set(strayFiles((await before?.names()) ?? []).diagnostics.map(({ file }) => file));
    const { diagnostics, texts } = strayFiles(await after.names());
    const strays = diagnostics.filter(({ file }) => !known.has(file));
    const findings: Finding[] = strays.length > 0 ? [{ diagnostics: strays, texts }] : [];
    for (const id of await workflowsReached(before, after)) {
      const compiled = await this.catalog.at(after, id);
      const finding = compiled?.plan
        ? await testWorkflow(this.workshop, compiled.plan, after)
        : compiled && (await readsChanged(compiled, before)) && compiled;
      if (finding && finding.diagnostics.length > 0) findings.push(finding);
    }
    return findings.length > 0 ? new Refusal(findings) : undefined;
  }
}
