import { git } from './git-process.js';
import { toRepositoryPath } from './root.js';

/** A file that a new commit adds, replaces or deletes. */
export interface NewFile {
  path: string;
  /** Undefined deletes the file. */
  content: Uint8Array | undefined;
  executable?: boolean;
}

interface NewCommit {
  /** The ref to point at the commit. Without one, the commit is written but nothing refers to it. */
  ref?: string;
  parent?: string;
  message: string;
  author?: string | undefined;
  /** The commit's time, in milliseconds since 1970. */
  at?: number;
  files: NewFile[];
}

/**
 * `git fast-import` needs a ref for every commit. This one is used if the caller gives none, and is reset
 * afterwards.
 */
const SCRATCH_REF = 'refs/pinrun/unpublished';

/** Encodes content as a `data` command of `git fast-import`. */
function dataCommand(content: Uint8Array): Uint8Array[] {
  return [Buffer.from(`data ${content.length}\n`), content, Buffer.from('\n')];
}

/**
 * Writes a commit with `git fast-import`, without an index or a working tree, and resolves to its SHA. Rejects if
 * moving the ref would not be a fast-forward. File paths start at the root, and the caller must have validated them.
 */
export async function writeCommit(
  { gitDir, root }: { gitDir: string; root: string },
  { ref, parent, message, author = 'Pinrun', at = Date.now(), files }: NewCommit,
): Promise<string> {
  const stream = [
    Buffer.from(
      `commit ${ref ?? SCRATCH_REF}\nmark :1\nauthor ${author.replaceAll(/[<>\n]/g, '')} <pinrun@localhost> ${Math.floor(at / 1000)} +0000\ncommitter Pinrun <pinrun@localhost> ${Math.floor(at / 1000)} +0000\n`,
    ),
    ...dataCommand(Buffer.from(message)),
    Buffer.from(parent ? `from ${parent}\n` : ''),
    ...files.flatMap(({ path, content, executable }) => {
      const quoted = `"${toRepositoryPath(root, path).replaceAll('"', '\\"')}"\n`;
      return content
        ? [Buffer.from(`M ${executable ? '100755' : '100644'} inline ${quoted}`), ...dataCommand(content)]
        : [Buffer.from(`D ${quoted}`)];
    }),
    Buffer.from(`\nget-mark :1\n${ref ? '' : `reset ${SCRATCH_REF}\n\n`}done\n`),
  ];
  return git(['--git-dir', gitDir, 'fast-import', '--quiet', '--done'], {
    input: Buffer.concat(stream),
  });
}
