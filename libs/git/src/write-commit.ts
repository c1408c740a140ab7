import { git } from './git-process.js';
import { fromTop } from './root.js';

export interface NewFile {
  path: string;
  /** Without content, the file is deleted. */
  content: Uint8Array | undefined;
  executable?: boolean;
}

interface NewCommit {
  /** Without a ref, nothing points to the commit yet. */
  ref?: string;
  parent?: string;
  message: string;
  author?: string | undefined;
  at?: number;
  files: NewFile[];
}

const SCRATCH_REF = 'refs/pinrun/unpublished';

function data(content: Uint8Array): Uint8Array[] {
  return [Buffer.from(`data ${content.length}\n`), content, Buffer.from('\n')];
}

/**
 * Writes a commit, without an index or a working tree. It fails if the ref holds anything that `parent` does not.
 * Paths start at the root, and must have passed `pathFault`.
 */
export async function writeCommit(
  { gitDir, root }: { gitDir: string; root: string },
  { ref, parent, message, author = 'Pinrun', at = Date.now(), files }: NewCommit,
): Promise<string> {
  const stream = [
    Buffer.from(
      `commit ${ref ?? SCRATCH_REF}\nmark :1\nauthor ${author.replaceAll(/[<>\n]/g, '')} <pinrun@localhost> ${Math.floor(at / 1000)} +0000\ncommitter Pinrun <pinrun@localhost> ${Math.floor(at / 1000)} +0000\n`,
    ),
    ...data(Buffer.from(message)),
    Buffer.from(parent ? `from ${parent}\n` : ''),
    ...files.flatMap(({ path, content, executable }) => {
      const quoted = `"${fromTop(root, path).replaceAll('"', '\\"')}"\n`;
      return content
        ? [Buffer.from(`M ${executable ? '100755' : '100644'} inline ${quoted}`), ...data(content)]
        : [Buffer.from(`D ${quoted}`)];
    }),
    Buffer.from(`\nget-mark :1\n${ref ? '' : `reset ${SCRATCH_REF}\n\n`}done\n`),
  ];
  return git(['--git-dir', gitDir, 'fast-import', '--quiet', '--done'], {
    input: Buffer.concat(stream),
  });
}
