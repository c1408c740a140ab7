import * as z from 'zod';
import { configNameSchema, configUrlSchema } from '#contracts';
import { compileUserPattern, timeLimitSchema, variableNameSchema } from '#language';

const modelSchema = z.string().regex(/^[\w.-]+\/\S+$/, 'must be provider/model');
const pricePerMillionSchema = z.number().min(0);

function isValidPattern(source: string): boolean {
  try {
    compileUserPattern(source);
    return true;
  } catch {
    return false;
  }
}

const limitsSchema = z.strictObject({
  concurrent: z.int().positive().optional(),
  requests_per_minute: z.int().positive().optional(),
  tokens_per_minute: z.int().positive().optional(),
});

/** What each model of a provider may be asked for, by all servers together. */
export type ModelLimits = z.infer<typeof limitsSchema>;

const providerSchema = z
  .strictObject({
    type: z.enum(['openai', 'anthropic', 'google', 'openai-compatible']),
    base_url: configUrlSchema.optional(),
    api_key_env: variableNameSchema.optional(),
    idle_timeout: timeLimitSchema.optional(),
    limits: limitsSchema.optional(),
  })
  .refine((provider) => provider.type !== 'openai-compatible' || provider.base_url, 'needs a base_url');

/** The sections of config.yaml that are about models. */
export const modelConfigSchema = z.strictObject({
  providers: z.record(configNameSchema, providerSchema).nullish(),
  models: z
    .record(
      configNameSchema,
      z.union([modelSchema, z.array(modelSchema).min(1)], 'must be provider/model, or a list of them'),
    )
    .nullish(),
  prices: z
    .record(
      modelSchema,
      z.strictObject({
        input: pricePerMillionSchema,
        output: pricePerMillionSchema,
        cache_read: pricePerMillionSchema.optional(),
        cache_write: pricePerMillionSchema.optional(),
      }),
    )
    .nullish(),
  moderation: z
    .strictObject({
      deny: z
        .array(z.string().refine(isValidPattern, 'is not a regular expression in RE2 syntax'))
        .optional(),
      model: modelSchema.optional(),
    })
    .nullish(),
});

export type ModelConfig = z.infer<typeof modelConfigSchema>;
