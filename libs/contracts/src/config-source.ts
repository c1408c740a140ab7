import * as z from 'zod';

// What the libraries that own a section of config.yaml have in common. `libs/host` reads the file itself.

/** Provides the sections of config.yaml that a library needs. */
export interface ConfigSource<Sections> {
  /** The file's path, for error messages. */
  readonly path: string;
  /** Returns the same object until the file changes. */
  current(): Sections;
  /** If the last call of `current` found the file invalid, this says why. */
  readonly rejectedEdit?: string | undefined;
}

export const configUrlSchema = z.url({ protocol: /^https?$/, error: 'must be an http or https URL' });
export const configNameSchema = z
  .string()
  .regex(/^[\w.-]+$/, 'may hold only letters, digits, "_", "." and "-"');
