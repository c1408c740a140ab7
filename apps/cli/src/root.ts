import { parseRoot } from '#git';

export interface RootOption {
  root?: string | undefined;
}

/** The folder that `--root` or `PINRUN_ROOT` names, if either does. */
export function explicitRoot({
  root = process.env['PINRUN_ROOT']?.trim() || undefined,
}: RootOption): string | undefined {
  return root === undefined ? undefined : parseRoot(root);
}
