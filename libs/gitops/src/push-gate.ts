import { type Diagnostic, PinrunError } from '#contracts';
import type { CommitFiles } from '#git';
import { type Findings, type Plan, printDiagnostics, printWarnings, strayFiles } from '#language';
import type { Catalog, Compiled } from './catalog.js';
import { workflowsReached } from './surveys.js';

const MOST_SHOWN = 50;

/** Runs a workflow's test file. Resolves to undefined if it has none. `libs/evals` has the implementation. */
type TestRunner = (plan: Plan, files: CommitFiles) => Promise<Findings | undefined>;

function forTerminal(printed: string[]): string {
  const more = printed.length > MOST_SHOWN ? `... and ${printed.length - MOST_SHOWN} more.\n` : '';
  return `${printed.slice(0, MOST_SHOWN).join('')}${more}`;
}

async function readsChanged(compiled: Compiled, before: CommitFiles | undefined): Promise<boolean> {
  for (const [path, version] of compiled.versions) if ((await before?.version(path)) !== version) return true;
  return false;
}

export class Refusal {
  constructor(private readonly findings: Findings[]) {}

  /** For a terminal. */
  get text(): string {
    return forTerminal(printDiagnostics(this.findings));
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
    private readonly runTests: TestRunner,
  ) {}

  /** `warnings` are those of the workflows that the change touches, as text for a terminal. */
  async judge(
    before: CommitFiles | undefined,
    after: CommitFiles,
  ): Promise<{ refusal: Refusal | undefined; warnings: string }> {
    const known = new Set(strayFiles((await before?.names()) ?? []).diagnostics.map(({ file }) => file));
    const strays = strayFiles(await after.names());
    const findings: Findings[] = [
      { ...strays, diagnostics: strays.diagnostics.filter(({ file }) => !known.has(file)) },
    ];
    for (const id of await workflowsReached(before, after)) {
      const compiled = await this.catalog.at(after, id);
      if (compiled && (await readsChanged(compiled, before))) findings.push(compiled);
      const tested = compiled?.plan && (await this.runTests(compiled.plan, after));
      if (tested) findings.push(tested);
    }
    const isEmptied =
      (await after.workflowIds()).length === 0 && ((await before?.workflowIds()) ?? []).length > 0;
    const emptied = isEmptied
      ? 'warning: no workflow is left; if workflows/ has moved, start the server with the new --root\n'
      : '';
    return {
      refusal: findings.some(({ diagnostics }) => diagnostics.length > 0) ? new Refusal(findings) : undefined,
      warnings: forTerminal(printWarnings(findings)) + emptied,
    };
  }
}
