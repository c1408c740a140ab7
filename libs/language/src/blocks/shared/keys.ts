import * as z from 'zod';
import { jsonObjectSchema } from '#contracts';
import { timeLimitSchema } from '../../values/duration.js';
import { budgetSchema, onRestartSchema, retrySchema } from '../../values/policy.js';
import { nameSchema } from '../../yaml/read-fields.js';
import type { YamlValue } from '../../yaml/yaml-value.js';

const needSchema = z.union([z.string(), z.number()]);

export const conditionSchema = z.union(
  [z.string().min(1), z.boolean()],
  "must be an expression, such as inputs.mode == 'fast'",
);

export const scalarSchema = z.union([z.string(), z.number(), z.boolean()], 'must be text');
export const exitNameSchema = nameSchema.refine(
  (name) => name !== 'error',
  'is kept for the edge that a failure takes',
);

/** The keys of every block. */
export const commonKeys = z.strictObject({
  type: z.string(),
  description: z.string().optional(),
  needs: z.union([needSchema, z.array(needSchema)], "must be a block's id, or a list of them").optional(),
  join: z.enum(['all', 'any', 'always', 'none_failed']).optional(),
  on_upstream_failure: z.enum(['skip', 'fail']).optional(),
  merge: z.enum(['concat', 'last', 'array', 'object']).optional(),
  when: conditionSchema.optional(),
  with: z.record(nameSchema, z.unknown()).optional(),
  input_schema: jsonObjectSchema.optional(),
  output_schema: jsonObjectSchema.optional(),
  assert: z
    .union([conditionSchema, z.array(conditionSchema)], 'must be an expression, or a list of them')
    .optional(),
  moderate: z.enum(['input', 'output', 'both']).optional(),
  timeout: timeLimitSchema.optional(),
  retry: retrySchema.optional(),
  on_error: z.enum(['fail', 'continue']).optional(),
  on_restart: onRestartSchema.optional(),
  budget: budgetSchema.optional(),
  undo: jsonObjectSchema.optional(),
});

export type CommonFields = Partial<z.output<typeof commonKeys>>;

/**
 * Returns whichever of two alternative keys is present, such as `prompt` or `prompt_file`. Reports an error if both
 * are.
 */
export function eitherKey(yaml: YamlValue, first: string, second: string): YamlValue | undefined {
  const [found, conflicting] = [yaml.get(first), yaml.get(second)].filter((key) => key.value !== undefined);
  conflicting?.reportAtKey('conflicting_keys', `give ${first} or ${second}, not both`);
  return found;
}

/** Like `eitherKey`, but it also reports an error if neither key is present. */
export function requireEither(yaml: YamlValue, first: string, second: string): YamlValue | undefined {
  const found = eitherKey(yaml, first, second);
  if (!found) yaml.reportAtKey('missing_key', `"${yaml.key}" needs ${first} or ${second}`);
  return found;
}

/** The `unsupportedKeys` message for `moderate`, for types that produce no text of their own. */
export const NOTHING_TO_MODERATE =
  'does not apply to this type of block; moderate the block that makes the text, or pass the text through a value block';
