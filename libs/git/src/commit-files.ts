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

interface TreeEntry {
  kind: 'file' | 'executable' | 'link' | 'directory' | 'submodule';
  id: string;
}

type Tree = ReadonlyMap<string, TreeEntry>;

const KINDS: Record<string, TreeEntry['kind'] | undefined> = {
  '40000': 'directory',
  '100755': 'executable',
  '120000': 'link',
  '160000': 'submodule',
};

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
    const kind = KINDS[content.toString('latin1', at, space)] ?? 'file';
    at = zero + 1 + idBytes;
    tree.set(content.toString('utf8', space + 1, zero), { kind, id: content.toString('hex', zero + 1, at) });
  }
  return tree;
}

/** The files of one commit. The index and the working tree play no part. */
export class CommitFiles implements FileReader {
  private constructor(
    private readonly objects: ObjectReader,
    readonly sha: string,
    private readonly treeId: string,
  ) {}

  static async open(objects: ObjectReader, name: string): Promise<CommitFiles | undefined> {
    const commit = await objects.read(name, 16 * LIMITS.fileBytes);
    const treeId =
      commit?.type === 'commit'
        ? /^tree (\w+)/.exec(commit.content?.toString('latin1', 0, 80) ?? '')?.[1]
        : undefined;
    return commit && treeId ? new CommitFiles(objects, commit.id, treeId) : undefined;
  }

  /** Makes a directory a working copy of this commit. */
  copyTo(directory: string): Promise<void> {
    return copyCommit(this.objects.gitDir, this.sha, directory, this.objects.env);
  }

  async entry(path: string): Promise<TreeEntry | undefined> {
    let entry: TreeEntry | undefined = { kind: 'directory', id: this.treeId };
    for (const name of path === '' ? [] : path.split('/')) entry = (await this.tree(entry)).get(name);
    return entry;
  }

  /** Differs between two commits if reading the path would; or, with "/" at its end, listing it. */
  async version(path: string): Promise<string> {
    const entry = await this.entry(path.replace(/\/$/, ''));
    if (path.endsWith('/')) return `${entry?.kind} ${entry?.id}`;
    if (entry?.kind === 'link') return 'link';
    return entry?.kind === 'file' || entry?.kind === 'executable' ? entry.id : 'missing';
  }

  async read(path: string, maxBytes: number): Promise<Uint8Array | Unreadable> {
    const version = await this.version(path);
    if (version === 'link' || version === 'missing') return version;
    const blob = await this.objects.read(version, maxBytes);
    if (!blob) throw new Error(`the repository lacks ${path} of commit ${this.sha}; check it with git fsck`);
    return blob.content ?? 'too_large';
  }

  async list(path: string): Promise<ListedFile[]> {
    const start = await this.entry(path);
    const found: [string, TreeEntry][] = start ? [[path, start]] : [];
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
      .filter(([, { kind }]) => kind !== 'directory' && kind !== 'submodule')
      .map(([name, { kind }]) => ({ path: name, executable: kind === 'executable' }));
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

  private async tree(entry: TreeEntry | undefined): Promise<Tree> {
    if (entry?.kind !== 'directory') return new Map();
    const known = trees.get(entry.id);
    if (known) return known;
    const content = (await this.objects.read(entry.id))?.content;
    if (!content)
      throw new Error(`the repository lacks a tree of commit ${this.sha}; check it with git fsck`);
    const tree = parseTree(content, entry.id.length / 2);
    trees.set(entry.id, tree);
    return tree;
  }
}
