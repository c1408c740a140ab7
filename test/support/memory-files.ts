import { type Compilation, compile, createOverlayReader } from '#language';

/** Compiles a text as workflows/a.yaml, beside other files. */
export async function compileText(
  yaml: string | Uint8Array,
  others: Record<string, string | Uint8Array> = {},
): Promise<Compilation> {
  const files = Object.entries({ 'workflows/a.yaml': yaml, ...others }).map(([path, content]) => ({
    path,
    content: Buffer.from(content),
  }));
  const compilation = await compile('a', createOverlayReader(files));
  if (!compilation) throw new Error('the workflow was not found');
  return compilation;
}
