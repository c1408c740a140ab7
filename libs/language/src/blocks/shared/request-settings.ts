import * as z from 'zod';
import { type JsonObject, configNameSchema, isJsonObject } from '#contracts';
import type { RequestSettings } from '../../plan.js';
import { warnAboutLiteralTemplates } from '../../warnings/literal-template.js';
import type { YamlValue } from '../../yaml/yaml-value.js';
import { checkRequestFields } from './reserved-fields.js';

const stopTextSchema = z.string().min(1);
const providerFieldsSchema: z.ZodType<JsonObject> = z
  .any()
  .refine(isJsonObject, "must be a map; put fields under their provider's name, as in openai: { user: me }")
  .meta({ type: 'object' });

/** The keys of LLM blocks that tune the request to the model. */
export const requestKeys = z.strictObject({
  reasoning: z.enum(['none', 'low', 'medium', 'high']).optional(),
  top_p: z.number().min(0).max(1).optional(),
  stop: z.union([stopTextSchema, z.array(stopTextSchema)], 'must be text, or a list of texts').optional(),
  seed: z.int().optional(),
  options: z.record(configNameSchema, providerFieldsSchema).optional(),
});

/**
 * Compiles the keys in `requestKeys`, with those of a dispatch as `inherited`. Returns undefined if none is set, so
 * that they add nothing to the hashes of a block that does not use them.
 */
export function compileRequestSettings(
  fields: Partial<z.output<typeof requestKeys>>,
  yaml: YamlValue,
  inherited: RequestSettings = {},
): RequestSettings | undefined {
  for (const key of yaml.pick(['stop', 'options']).entries())
    warnAboutLiteralTemplates(key, `"${key.key}" is no template`);
  for (const providerFields of yaml.get('options').entries()) checkRequestFields(providerFields);
  const stop = fields.stop === undefined ? inherited.stop : [fields.stop].flat();
  const settings: RequestSettings = {
    reasoning: fields.reasoning ?? inherited.reasoning,
    topP: fields.top_p ?? inherited.topP,
    // With an empty list, a branch opts out of the `stop` of its dispatch.
    stop: stop?.length ? stop : undefined,
    seed: fields.seed ?? inherited.seed,
    options: fields.options ?? inherited.options,
  };
  return Object.values(settings).some((value) => value !== undefined) ? settings : undefined;
}
