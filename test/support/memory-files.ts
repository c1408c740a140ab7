import { type Compilation, compile, overlay } from '#language';

/** Compiles a text as workflows/a.yaml, beside other files. */
export async function compileText(
  yaml: string | Uint8Array,
  others: Record<string, string | Uint8Array> = {},
): Promise<Compilation> {
  const files = Object.entries({ 'workflows/a.yaml': yaml, ...others }).map(([path, content]) => ({
    path,
    content: Buffer.from(content),
  }));
  const compilation = await compile('a', overlay(files));
  if (!compilation) throw new Error('the workflow was not found');
  return compilation;
}
