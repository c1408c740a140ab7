import { git } from './git-process.js';

export interface NewFile {
  path: string;
  content: Uint8Array;
  executable?: boolean;
}

function data(content: Uint8Array): Uint8Array[] {
  return [Buffer.from(`data ${content.length}\n`), content, Buffer.from('\n')];
}

/**
 * Writes a commit and moves a branch to it, without an index or a working tree. It fails if the branch holds
 * anything that `parent` does not. Paths must have passed `pathFault`.
 */
export async function writeCommit(
  gitDir: string,
  commit: { branch: string; parent?: string; message: string; files: NewFile[] },
): Promise<string> {
  const stream = [
    Buffer.from(`commit refs/heads/${commit.branch}\nmark :1\ncommitter Pinrun <pinrun@localhost> now\n`),
    ...data(Buffer.from(commit.message)),
    Buffer.from(commit.parent ? `from ${commit.parent}\n` : ''),
    ...commit.files.flatMap(({ path, content, executable }) => [
      Buffer.from(`M ${executable ? '100755' : '100644'} inline "${path.replaceAll('"', '\\"')}"\n`),
      ...data(content),
    ]),
    Buffer.from('\nget-mark :1\ndone\n'),
  ];
  return git(['--git-dir', gitDir, 'fast-import', '--quiet', '--done', '--date-format=now'], {
    input: Buffer.concat(stream),
  });
}
