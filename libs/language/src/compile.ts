import { LIMITS } from '#contracts';
import { compileWorkflow } from './compile-workflow.js';
import { type FileReader, workflowIdFault, workflowPaths } from './files.js';
import type { Plan } from './plan.js';
import type { Findings } from './source/problems.js';
import type { Site } from './source/site.js';
import { Sources } from './source/sources.js';
import { readYaml } from './source/yaml.js';
import { didYouMean } from './suggest.js';

export interface Compilation extends Findings, Pick<Sources, 'reads' | 'listings'> {
  path: string;
  /** Only if there are no diagnostics. */
  plan: Plan | undefined;
  /** As much as could be read, for showing a workflow that does not compile. Never to be run. */
  outline: Pick<Plan, 'name' | 'description' | 'enabled' | 'inputs'> | undefined;
}

interface Unit {
  path: string;
  plan: Plan | undefined;
  /** The longest chain of calls below it. */
  height: number;
}

/** One pass over a workflow, its children and the files that they name. */
class Session {
  private readonly units = new Map<string, Unit>();

  constructor(private readonly sources: Sources) {}

  async workflow(id: string, callers: string[]): Promise<Unit | undefined> {
    const known = this.units.get(id);
    if (known) return known;
    const [path, twin] = await this.sources.present(workflowPaths(id));
    if (path === undefined) return undefined;

    const unit: Unit = { path, plan: undefined, height: 0 };
    this.units.set(id, unit);
    const reportFile = (code: string, message: string): void =>
      this.sources.problems.add({ file: path, line: 1, column: 1, code, message });
    if (twin) reportFile('duplicate_workflow', `${twin} has the same id; keep one of the two`);
    const idFault = workflowIdFault(id);
    if (idFault) reportFile('invalid_name', `the file's name is the workflow's id, which ${idFault}`);

    const file = await this.sources.open(path, reportFile);
    const root = file && readYaml(file);
    unit.plan =
      root &&
      (await compileWorkflow(id, root, this.sources, (site) => this.child(site, unit, [...callers, id])));
    return unit;
  }

  private async child(site: Site, caller: Unit, callers: string[]): Promise<Plan | undefined> {
    const id = site.written ?? '';
    if (callers.includes(id)) {
      site.report(
        'recursion',
        `a workflow may not call itself: ${[...callers.slice(callers.indexOf(id)), id].join(' -> ')}`,
      );
      return undefined;
    }
    const unit =
      callers.length > LIMITS.childDepth || workflowIdFault(id)
        ? undefined
        : await this.workflow(id, callers);
    if (callers.length + (unit?.height ?? 0) > LIMITS.childDepth) {
      site.report(
        'limit_exceeded',
        `workflows may call each other at most ${LIMITS.childDepth} deep: ${[...callers, id].join(' -> ')}`,
      );
      return undefined;
    }
    if (!unit)
      site.report(
        'unknown_workflow',
        `unknown workflow "${id}"${didYouMean(id, await this.sources.reader.workflowIds())}`,
      );
    else caller.height = Math.max(caller.height, unit.height + 1);
    return unit?.plan;
  }
}

/** Compiles a workflow with all that it refers to. Gives nothing if there is no such workflow. */
export async function compile(
  id: string,
  reader: FileReader,
  { isStored = false } = {},
): Promise<Compilation | undefined> {
  const sources = new Sources(reader, isStored);
  const unit = await new Session(sources).workflow(id, []);
  if (!unit) return undefined;
  const findings = sources.problems.findings();
  return {
    ...findings,
    path: unit.path,
    plan: findings.diagnostics.length === 0 ? unit.plan : undefined,
    outline: unit.plan,
    reads: sources.reads,
    listings: sources.listings,
  };
}
