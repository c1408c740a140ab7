import { LRUCache } from 'lru-cache';
import { LIMITS, PinrunError } from '#contracts';
import {
  type FileReader,
  type ListedFile,
  type Unreadable,
  WORKFLOW_DIRECTORY,
  workflowIdsIn,
} from '#language';
import { copyCommit } from './copy-commit.js';
import type { ObjectReader } from './object-reader.js';
import { missingObjectError } from './partial-clone.js';
import { fromTop } from './root.js';

interface TreeEntry {
  kind: 'file' | 'executable' | 'link' | 'directory' | 'submodule';
  id: string;
}

type Tree = ReadonlyMap<string, TreeEntry>;

/** By its bits, as old tools wrote modes with a leading zero, or with a file's real permissions. */
function kindOf(mode: number): TreeEntry['kind'] {
  const type = mode & 0o170000;
  if (type === 0o040000) return 'directory';
  if (type === 0o120000) return 'link';
  if (type === 0o160000) return 'submodule';
  return mode & 0o100 ? 'executable' : 'file';
}

/** A tree's id is its content, so one cache serves every commit. It is sized by entries. */
const trees = new LRUCache<string, Tree>({ maxSize: 50_000, sizeCalculation: (tree) => tree.size + 1 });

/** A few trees that name each other can stand for billions of files. */
const MOST_LISTED = 500_000;

function parseTree(content: Buffer, idBytes: number): Tree {
  const tree = new Map<string, TreeEntry>();
  for (let at = 0; at < content.length;) {
    const space = content.indexOf(0x20, at);
    const zero = content.indexOf(0, space);
    if (space < 0 || zero < 0) throw new Error('a tree in the repository is damaged; check it with git fsck');
    const kind = kindOf(Number.parseInt(content.toString('latin1', at, space), 8));
    at = zero + 1 + idBytes;
    tree.set(content.toString('utf8', space + 1, zero), { kind, id: content.toString('hex', zero + 1, at) });
  }
  return tree;
}

/** The files of one commit, by their paths from the root. The index and the working tree play no part. */
export class CommitFiles implements FileReader {
  private constructor(
    private readonly objects: ObjectReader,
    readonly sha: string,
    private readonly treeId: string,
    private readonly root: string,
  ) {}

  static async open(objects: ObjectReader, name: string, root: string): Promise<CommitFiles | undefined> {
    const commit = await objects.read(name, 16 * LIMITS.fileBytes);
    const treeId =
      commit?.type === 'commit'
        ? /^tree (\w+)/.exec(commit.content?.toString('latin1', 0, 80) ?? '')?.[1]
        : undefined;
    return commit && treeId ? new CommitFiles(objects, commit.id, treeId, root) : undefined;
  }

  /** Makes a directory a working copy of this commit. Gives the root. */
  async copyTo(directory: string): Promise<string> {
    await copyCommit(this.objects.gitDir, this.sha, directory, this.objects.env);
    return this.root;
  }

  async entry(path: string): Promise<TreeEntry | undefined> {
    const found = await this.find(path);
    return found?.path === path ? found.entry : undefined;
  }

  /**
   * Differs between two commits if reading the path would; or, with "/" at its end, listing it. "/" alone stands
   * for the whole commit, also what lies outside the root.
   */
  async version(path: string): Promise<string> {
    if (path === '/') return this.treeId;
    const { kind, id = '' } = (await this.find(path.replace(/\/$/, '')))?.entry ?? {};
    if (path.endsWith('/')) return `${kind} ${id}`;
    if (kind === 'link' || kind === 'submodule') return kind;
    return kind === 'file' || kind === 'executable' ? id : 'missing';
  }

  async read(path: string, maxBytes: number): Promise<Uint8Array | Unreadable> {
    const version = await this.version(path);
    if (version === 'link' || version === 'submodule' || version === 'missing') return version;
    return (await this.object(version, path, maxBytes)) ?? 'too_large';
  }

  async list(path: string): Promise<ListedFile[]> {
    const start = await this.find(path);
    const found: [string, TreeEntry][] = start ? [[start.path, start.entry]] : [];
    for (const [directory, entry] of found) {
      if (entry.kind !== 'directory') continue;
      if (found.length > MOST_LISTED)
        throw new PinrunError(
          'WORKFLOW_INVALID',
          `"${path}/" holds more than ${MOST_LISTED} files; start the glob in "files" further down.`,
        );
      for (const [name, child] of await this.tree(entry))
        found.push([directory ? `${directory}/${name}` : name, child]);
    }
    return found
      .filter(([, { kind }]) => kind !== 'directory')
      .map(([name, { kind }]) => ({
        path: name,
        executable: kind === 'executable',
        isSubmodule: kind === 'submodule',
      }));
  }

  /** The files directly in `workflows/`. */
  async names(): Promise<string[]> {
    const entries = [...(await this.tree(await this.entry(WORKFLOW_DIRECTORY)))];
    return entries
      .filter(([, { kind }]) => kind !== 'directory' && kind !== 'submodule')
      .map(([name]) => name);
  }

  async workflowIds(): Promise<string[]> {
    return workflowIdsIn(await this.names());
  }

  /** What stands at a path; or the submodule that the path leads into, with its own path. */
  private async find(path: string): Promise<{ path: string; entry: TreeEntry } | undefined> {
    const names = fromTop(this.root, path).split('/').filter(Boolean);
    let entry: TreeEntry | undefined = { kind: 'directory', id: this.treeId };
    for (const [depth, name] of names.entries()) {
      if (entry?.kind === 'submodule')
        return {
          path: path
            .split('/')
            .slice(0, depth - names.length)
            .join('/'),
          entry,
        };
      entry = (await this.tree(entry)).get(name);
    }
    return entry && { path, entry };
  }

  /** Gives nothing if it is larger than `maxBytes`. `what` names it in an error. */
  private async object(id: string, what: string, maxBytes?: number): Promise<Buffer | undefined> {
    // In a partial clone, git ends if it cannot fetch the object.
    const object = await this.objects.read(id, maxBytes).catch(() => undefined);
    if (!object) throw await missingObjectError(this.objects.gitDir, `${what} of commit ${this.sha}`);
    return object.content;
  }

  private async tree(entry: TreeEntry | undefined): Promise<Tree> {
    if (entry?.kind !== 'directory') return new Map();
    const known = trees.get(entry.id);
    if (known) return known;
    const content = (await this.object(entry.id, 'a tree')) ?? Buffer.alloc(0);
    const tree = parseTree(content, entry.id.length / 2);
    trees.set(entry.id, tree);
    return tree;
  }
}
