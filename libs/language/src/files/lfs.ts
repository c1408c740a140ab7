const POINTER =
  /^version https:\/\/git-lfs\.github\.com\/spec\/v1\n(?:ext-.*\n)*oid sha256:[\da-f]{64}\nsize \d+\n?$/;
const MAX_POINTER_BYTES = 1024;

/** Whether a file is the few lines that Git LFS commits in place of the real content. */
export function isLfsPointer(content: Uint8Array): boolean {
  return (
    content.length <= MAX_POINTER_BYTES &&
    POINTER.test(new TextDecoder().decode(content).replaceAll('\r\n', '\n'))
  );
}
