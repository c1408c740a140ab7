import { LIMITS, formatBytes } from '#contracts';
import { type FileReader, type ListedFile, type Unreadable, pathFault } from '../files.js';
import { isLfsPointer } from './lfs.js';
import { Problems, type SourceFile } from './problems.js';
import type { Site } from './site.js';

type Report = (code: string, message: string) => void;

const UNREADABLE: Record<Exclude<Unreadable, 'too_large'>, string> = {
  missing:
    'does not exist; paths start at the folder that holds workflows/, and a run sees only what is committed',
  link: 'is a symbolic link; use the file that it points to',
  submodule: 'lies in a submodule, whose files are not in the commit; copy it into this repository',
};

/** The files of one compilation. Its result depends on `reads` and `listings`, and on nothing else. */
export class Sources {
  readonly problems = new Problems();
  /** Every path that was asked for, also in vain. */
  readonly reads = new Map<string, Uint8Array | Unreadable>();
  readonly listings = new Map<string, ListedFile[]>();

  constructor(
    readonly reader: FileReader,
    /** The files are those of a stored run. An earlier release took LFS pointers, and its runs must still open. */
    private readonly isStored = false,
  ) {}

  async read(path: string, maxBytes: number = LIMITS.fileBytes): Promise<Uint8Array | Unreadable> {
    const known = this.reads.get(path);
    const content =
      known === undefined || known === 'too_large' ? await this.reader.read(path, maxBytes) : known;
    this.reads.set(path, content);
    return typeof content !== 'string' && content.length > maxBytes ? 'too_large' : content;
  }

  /** Those of the paths at which something stands. */
  async present(paths: string[]): Promise<string[]> {
    const found: string[] = [];
    for (const path of paths) if (!pathFault(path) && (await this.read(path)) !== 'missing') found.push(path);
    return found;
  }

  async list(path: string): Promise<ListedFile[]> {
    const files = this.listings.get(path) ?? (await this.reader.list(path));
    this.listings.set(path, files);
    return files;
  }

  /** This and the two below report why a file cannot be used, and then give nothing. */
  async bytes(path: string, maxBytes: number, report: Report): Promise<Uint8Array | undefined> {
    const content = await this.read(path, maxBytes);
    if (typeof content !== 'string') {
      if (this.isStored || !isLfsPointer(content)) return content;
      report(
        'unreadable_file',
        `${path} is kept in Git LFS, so the commit holds only a pointer to it; take it out of LFS in .gitattributes, run "git add --renormalize" on it, and commit`,
      );
    } else if (content === 'too_large')
      report('limit_exceeded', `${path} is larger than ${formatBytes(maxBytes)}`);
    else report('unreadable_file', `${path} ${UNREADABLE[content]}`);
    return undefined;
  }

  async open(path: string, report: Report): Promise<SourceFile | undefined> {
    const content = await this.bytes(path, LIMITS.fileBytes, report);
    return content && this.problems.open(path, content);
  }

  /** The file that a key such as `prompt_file` names. */
  async named(site: Site): Promise<SourceFile | undefined> {
    if (typeof site.value !== 'string') return undefined;
    const path = site.value.replace(/^\.\//, '');
    const fault = pathFault(path);
    if (!fault) return this.open(path, (code, message) => site.report(code, message));
    site.report('invalid_path', `the path "${site.value}" ${fault}`);
    return undefined;
  }
}
