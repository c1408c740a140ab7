import * as z from 'zod';

// What the libraries that own a section of config.yaml have in common. `libs/host` reads the file itself.

/** Provides the sections of config.yaml that a library needs. */
export interface ConfigSource<Sections> {
  /** The file's path, for error messages. */
  readonly path: string;
  /** Returns the same object until the file changes. */
  current(): Sections;
}

export const configUrlSchema = z.url({ protocol: /^https?$/, error: 'must be an http or https URL' });
export const configNameSchema = z
  .string()
  .regex(/^[\w.-]+$/, 'may hold only letters, digits, "_", "." and "-"');

/** Looks a name up in a section. Inherited properties, such as `constructor`, are not entries. */
export function entryOf<Value>(
  section: Record<string, Value> | null | undefined,
  name: string,
): Value | undefined {
  return section && Object.hasOwn(section, name) ? section[name] : undefined;
}
