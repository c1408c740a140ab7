/** The reason why a file cannot be read. `link` is a symbolic link. */
export type UnreadableReason = 'missing' | 'link' | 'submodule' | 'too_large';

export interface ListedFile {
  path: string;
  executable: boolean;
  /** The entry is a git submodule. Its files belong to another repository, and cannot be read. */
  isSubmodule?: boolean;
}

/** The compiler's only access to files. It may read a commit, a stored snapshot, a draft or a working tree. */
export interface FileReader {
  read(path: string, maxBytes: number): Promise<Uint8Array | UnreadableReason>;
  /** Lists all files at or below a path, or the submodule that contains the path. The root's path is `''`. */
  list(path: string): Promise<ListedFile[]>;
  /** Lists the ids of all workflows. The compiler uses them only to suggest a name for an unknown workflow. */
  workflowIds(): Promise<string[]>;
}
