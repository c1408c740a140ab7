import { type Diagnostic, LIMITS, formatBytes } from '#contracts';
import { compileWorkflow } from './compile-workflow.js';
import { type FileReader, type Unreadable, pathFault, workflowIdFault, workflowPaths } from './files.js';
import type { Plan } from './plan.js';
import { Problems, type SourceFile } from './source/problems.js';
import type { Site } from './source/site.js';
import { readYaml } from './source/yaml.js';
import { didYouMean } from './suggest.js';

export interface Compilation {
  path: string;
  /** Only if there are no diagnostics. */
  plan: Plan | undefined;
  /** As much as could be read, for showing a workflow that does not compile. Never to be run. */
  outline: Pick<Plan, 'name' | 'description' | 'enabled' | 'inputs'> | undefined;
  diagnostics: Diagnostic[];
  /** Every path that was asked for, also in vain: the result depends on these and on nothing else. */
  reads: ReadonlyMap<string, Uint8Array | Unreadable>;
  texts: ReadonlyMap<string, string>;
}

const UNREADABLE: Record<Unreadable, string> = {
  missing: "does not exist; paths start at the repository's root, and a run sees only what is committed",
  link: 'is a symbolic link; use the file that it points to',
  too_large: `is larger than ${formatBytes(LIMITS.fileBytes)}`,
};

interface Unit {
  path: string;
  plan: Plan | undefined;
  /** The longest chain of calls below it. */
  height: number;
}

/** One pass over a workflow, its children and the files that they name. */
class Session {
  readonly problems = new Problems();
  readonly reads = new Map<string, Uint8Array | Unreadable>();
  private readonly units = new Map<string, Unit>();

  constructor(private readonly reader: FileReader) {}

  async workflow(id: string, callers: string[]): Promise<Unit | undefined> {
    const known = this.units.get(id);
    if (known) return known;
    const present: string[] = [];
    for (const path of workflowPaths(id))
      if (!pathFault(path) && (await this.read(path)) !== 'missing') present.push(path);
    const [path, twin] = present;
    if (path === undefined) return undefined;

    const unit: Unit = { path, plan: undefined, height: 0 };
    this.units.set(id, unit);
    const reportFile = (code: string, message: string): void =>
      this.problems.add({ file: path, line: 1, column: 1, code, message });
    if (twin) reportFile('duplicate_workflow', `${twin} has the same id; keep one of the two`);
    const idFault = workflowIdFault(id);
    if (idFault) reportFile('invalid_name', `the file's name is the workflow's id, which ${idFault}`);

    const file = await this.open(path, reportFile);
    const root = file && readYaml(file);
    unit.plan =
      root &&
      (await compileWorkflow(id, root, {
        file: (site) => this.namedFile(site),
        child: (site) => this.child(site, unit, [...callers, id]),
      }));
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
        `unknown workflow "${id}"${didYouMean(id, await this.reader.workflowIds())}`,
      );
    else caller.height = Math.max(caller.height, unit.height + 1);
    return unit?.plan;
  }

  private async namedFile(site: Site): Promise<SourceFile | undefined> {
    if (typeof site.value !== 'string') return undefined;
    const path = site.value.replace(/^\.\//, '');
    const fault = pathFault(path);
    if (!fault) return this.open(path, (code, message) => site.report(code, message));
    site.report('invalid_path', `the path "${site.value}" ${fault}`);
    return undefined;
  }

  private async open(
    path: string,
    report: (code: string, message: string) => void,
  ): Promise<SourceFile | undefined> {
    const content = await this.read(path);
    if (typeof content !== 'string') return this.problems.open(path, content);
    report(content === 'too_large' ? 'limit_exceeded' : 'unreadable_file', `${path} ${UNREADABLE[content]}`);
    return undefined;
  }

  private async read(path: string): Promise<Uint8Array | Unreadable> {
    const content = this.reads.get(path) ?? (await this.reader.read(path));
    this.reads.set(path, content);
    return content;
  }
}

/** Compiles a workflow with all that it refers to. Gives nothing if there is no such workflow. */
export async function compile(id: string, reader: FileReader): Promise<Compilation | undefined> {
  const session = new Session(reader);
  const unit = await session.workflow(id, []);
  if (!unit) return undefined;
  const diagnostics = session.problems.list();
  return {
    path: unit.path,
    plan: diagnostics.length === 0 ? unit.plan : undefined,
    outline: unit.plan,
    diagnostics,
    reads: session.reads,
    texts: session.problems.texts,
  };
}
