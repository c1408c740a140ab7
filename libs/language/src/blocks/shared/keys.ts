import * as z from 'zod';
import { jsonObjectSchema } from '#contracts';
import { timeLimitSchema } from '../../duration.js';
import { budgetSchema, onRestartSchema, retrySchema } from '../../policy.js';
import { nameSchema } from '../../source/fields.js';
import type { Site } from '../../source/site.js';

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

/** For a pair of keys such as `prompt` and `prompt_file`: the one that is there. Both together are reported. */
export function eitherKey(site: Site, first: string, second: string): Site | undefined {
  const [one, other] = [site.get(first), site.get(second)].filter((key) => key.value !== undefined);
  other?.reportKey('conflicting_keys', `give ${first} or ${second}, not both`);
  return one;
}

export function requireEither(site: Site, first: string, second: string): Site | undefined {
  const found = eitherKey(site, first, second);
  if (!found) site.reportKey('missing_key', `"${site.key}" needs ${first} or ${second}`);
  return found;
}

export const NOTHING_TO_MODERATE =
  'does not apply to this type of block; moderate the block that makes the text, or pass the text through a value block';
