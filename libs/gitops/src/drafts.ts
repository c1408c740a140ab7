import { type Draft, type FieldFault, type SimBranch, type Validation, fieldsError } from '#contracts';
import { type CommitFiles, type Repository, createSimBranch } from '#git';
import {
  type Compilation,
  compile,
  graphView,
  overlay,
  pathFault,
  workflowIdFault,
  workflowPaths,
} from '#language';
import { invalidWorkflow } from './catalog.js';
import type { SharedDrafts } from './shared-drafts.js';

type Files = { path: string; content: Uint8Array; executable: boolean }[];

function textFault(text: string): string | undefined {
  const at = text.search(/\p{Cs}/u);
  return at < 0 ? undefined : `is not valid Unicode in line ${text.slice(0, at).split('\n').length}`;
}

/** A file may not take the place of a directory, nor the other way round: git would silently drop the old one. */
async function clashFault(path: string, main: CommitFiles, paths: string[]): Promise<string | undefined> {
  if (['directory', 'submodule'].includes((await main.entry(path))?.kind ?? '')) return 'is a directory';
  for (let slash = path.indexOf('/'); slash >= 0; slash = path.indexOf('/', slash + 1)) {
    const above = path.slice(0, slash);
    const kind = (await main.entry(above))?.kind ?? 'directory';
    if (kind !== 'directory' || paths.includes(above)) return `lies below ${above}, which is not a directory`;
  }
  return undefined;
}

/** A draft as files to put on top of main. Throws if a path or a text cannot be one. */
export async function filesOf(
  { workflow_id: id, yaml_content, files = {} }: Draft,
  main: CommitFiles,
): Promise<Files> {
  const [yaml, yml] = workflowPaths(id);
  const own = (await main.version(yml)) === 'missing' ? yaml : yml;
  const paths = [own, ...Object.keys(files)];
  const faults: FieldFault[] = [];
  const check = (field: string, fault: string | undefined): unknown =>
    fault && faults.push({ field, code: 'invalid', message: `${field} ${fault}` });

  check('workflow_id', workflowIdFault(id) ?? (await clashFault(own, main, [])));
  check('yaml_content', textFault(yaml_content));
  for (const [path, text] of Object.entries(files)) {
    check(
      `files.${path}`,
      path === own
        ? 'is the draft itself; send it as yaml_content alone'
        : (pathFault(path) ?? textFault(text) ?? (await clashFault(path, main, paths))),
    );
  }
  if (faults.length > 0) throw fieldsError('WORKFLOW_INPUT_VALIDATION_ERROR', faults);
  return Promise.all(
    Object.entries({ [own]: yaml_content, ...files }).map(async ([path, text]) => ({
      path,
      content: Buffer.from(text),
      executable: (await main.entry(path))?.kind === 'executable',
    })),
  );
}

/** Unsaved workflows, read as if they were committed on top of main. */
export class Drafts {
  constructor(
    private readonly repository: Repository,
    private readonly shared: SharedDrafts | undefined,
  ) {}

  async validate(draft: Draft): Promise<Validation> {
    const { diagnostics, warnings, plan } = (await this.compile(draft)).compilation;
    return { diagnostics, warnings, graph: plan ? graphView(plan.graph) : null };
  }

  async commit(draft: Draft, author: string | undefined): Promise<SimBranch> {
    const { main, files, compilation } = await this.compile(draft);
    if (!compilation.plan) throw invalidWorkflow(compilation.diagnostics);
    const { commit, sha } = await createSimBranch(this.repository, draft.workflow_id, {
      parent: main.sha,
      author,
      files,
    });
    await this.shared?.keep(commit, sha);
    return { branch: commit.branch, commit_sha: sha };
  }

  private async compile(
    draft: Draft,
  ): Promise<{ main: CommitFiles; files: Files; compilation: Compilation }> {
    const main = await this.repository.main();
    const files = await filesOf(draft, main);
    const compilation = await compile(draft.workflow_id, overlay(files, main));
    if (!compilation) throw new Error(`the draft of ${draft.workflow_id} was not found among its own files`);
    return { main, files, compilation };
  }
}
