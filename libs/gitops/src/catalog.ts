import { LRUCache } from 'lru-cache';
import { PinrunError, type Snapshot, hashOf } from '#contracts';
import type { CommitFiles } from '#git';
import {
  type Compilation,
  type Plan,
  compile,
  didYouMean,
  overlay,
  workflowIdFault,
  workflowPaths,
} from '#language';
import type { Store } from '#store';

/** All that a run is made from. */
export interface Pinned {
  plan: Plan;
  snapshot: Snapshot;
  texts: ReadonlyMap<string, string>;
}

export interface Compiled extends Compilation {
  snapshot: Snapshot;
  /** Path -> what stood there. Any commit with the same compiles to the same. */
  versions: ReadonlyMap<string, string>;
}

/** A plan takes many times the memory of its text, so a text counts for more than a file that is only kept. */
function cache<Value extends Pick<Pinned, 'snapshot' | 'texts'>>(): LRUCache<string, Value> {
  return new LRUCache({
    maxSize: 128_000_000,
    sizeCalculation: ({ snapshot, texts }) =>
      snapshot.files.reduce(
        (sum, { path, content }) => sum + content.length * (texts.has(path) ? 16 : 1),
        32_000,
      ),
  });
}

async function holdsFor(compiled: Compiled, commit: CommitFiles): Promise<boolean> {
  for (const [path, version] of compiled.versions) if ((await commit.version(path)) !== version) return false;
  return true;
}

async function compileAt(commit: CommitFiles, id: string): Promise<Compiled | undefined> {
  const compilation = await compile(id, commit);
  if (!compilation) return undefined;
  const versions = new Map<string, string>();
  const files: Snapshot['files'] = [];
  for (const [path, content] of compilation.reads) {
    const version = await commit.version(path);
    versions.set(path, version);
    if (typeof content !== 'string')
      files.push({
        path,
        blobId: version,
        content,
        executable: (await commit.entry(path))?.kind === 'executable',
      });
  }
  const snapshotId = hashOf([id, ...files.map(({ path, blobId, executable }) => [path, blobId, executable])]);
  for (const path of compilation.listings.keys()) versions.set(`${path}/`, await commit.version(`${path}/`));
  return { ...compilation, versions, snapshot: { id: snapshotId, files } };
}

/** Compiles workflows, from a commit or from a stored snapshot, and remembers them by content. */
export class Catalog {
  private readonly byContent = cache<Compiled>();
  private readonly bySnapshot = cache<Pinned>();
  private readonly compiling = new Map<string, Promise<Compiled | undefined>>();

  constructor(private readonly store: Store) {}

  async at(commit: CommitFiles, id: string): Promise<Compiled | undefined> {
    const own = await Promise.all(workflowPaths(id).map((path) => commit.version(path)));
    const key = [id, ...own].join(' ');
    const known = this.byContent.get(key);
    if (known && (await holdsFor(known, commit))) return known;

    // Requests that arrive together share one compilation.
    const task = `${commit.sha} ${id}`;
    const compiling =
      this.compiling.get(task) ?? compileAt(commit, id).finally(() => this.compiling.delete(task));
    this.compiling.set(task, compiling);
    const compiled = await compiling;
    if (compiled) this.byContent.set(key, compiled);
    return compiled;
  }

  /** As `at`, for a workflow that must be there. `place` says in words where it was looked for. */
  async require(commit: CommitFiles, id: string, place: string): Promise<Compiled> {
    const compiled = await this.at(commit, id);
    if (compiled) return compiled;
    const ids = await commit.workflowIds();
    const orRoot = ids.length === 0 ? ', or name the folder that holds workflows/ with --root' : '';
    const hint =
      didYouMean(id, ids) ||
      (workflowIdFault(id)
        ? "; an id is the file's name alone, without its folder and .yaml."
        : `; commit it there as workflows/${id}.yaml${orRoot}.`);
    throw new PinrunError('WORKFLOW_NOT_FOUND', `Workflow "${id}" is not on ${place}${hint}`);
  }

  /** Throws if the workflow does not compile. */
  pin({ plan, snapshot, texts, diagnostics }: Compiled): Pinned {
    if (!plan) throw invalidWorkflow(diagnostics);
    const pinned = { plan, snapshot, texts };
    this.bySnapshot.set(snapshot.id, pinned);
    return pinned;
  }

  /** What a stored run was made from. The repository plays no part. */
  async stored(root: { workflow_id: string; snapshot_id: string }): Promise<Pinned> {
    const known = this.bySnapshot.get(root.snapshot_id);
    if (known) return known;
    const snapshot = await this.store.snapshot(root.snapshot_id);
    const compilation = await compile(root.workflow_id, overlay(snapshot.files), { isStored: true });
    if (!compilation) throw new Error(`the store lacks snapshot ${root.snapshot_id}`);
    return this.pin({ ...compilation, snapshot, versions: new Map() });
  }
}

export function invalidWorkflow(diagnostics: Compilation['diagnostics']): PinrunError {
  const [first = '', ...more] = diagnostics.map(
    ({ file, line, column, message }) => `${file}:${line}:${column}: ${message}`,
  );
  const rest = more.length > 0 ? ` (and ${more.length} more in details.diagnostics)` : '';
  return new PinrunError('WORKFLOW_INVALID', `The workflow does not compile: ${first}${rest}`, {
    details: { diagnostics },
  });
}
