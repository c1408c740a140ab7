import * as z from 'zod';
import { configNameSchema, configUrlSchema, jsonObjectSchema } from '#contracts';
import { compileUserPattern, timeLimitSchema, variableNameSchema } from '#language';
import { PROXY_URL_HINT, parseProxyUrl } from '../http/proxy-server.js';
import { findRepeatedHeader, headerNameSchema, headerValueSchema } from './headers.js';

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

/** A cloud's region or location, which becomes part of a host name. */
export const regionSchema = z
  .string()
  .regex(/^[a-z][a-z\d-]*$/, 'must be a name such as us-east-1 or global');

/** A Google Cloud project, which becomes part of a path. */
export const projectSchema = z
  .union([z.string(), z.int().transform(String)], "must be a project's id or number")
  .refine((project) => /^[a-z\d][a-z\d.:-]*$/.test(project), "must be a project's id or number");

/** The keys that only one type of provider takes. */
const KEYS_BY_TYPE = {
  azure: { api_version: z.string().min(1).optional() },
  bedrock: {
    region: regionSchema.optional(),
    access_key_id_env: variableNameSchema.optional(),
    secret_access_key_env: variableNameSchema.optional(),
    session_token_env: variableNameSchema.optional(),
  },
  vertex: {
    project: projectSchema.optional(),
    location: regionSchema.optional(),
    credentials_env: variableNameSchema.optional(),
  },
};

const providerSchema = z
  .strictObject({
    type: z.enum(['openai', 'anthropic', 'google', 'openai-compatible', 'azure', 'bedrock', 'vertex']),
    base_url: configUrlSchema.optional(),
    api_key_env: variableNameSchema.optional(),
    headers: z.record(headerNameSchema, headerValueSchema).optional(),
    headers_env: z.record(headerNameSchema, variableNameSchema).optional(),
    ...KEYS_BY_TYPE.azure,
    ...KEYS_BY_TYPE.bedrock,
    ...KEYS_BY_TYPE.vertex,
    proxy: z.string().refine(parseProxyUrl, PROXY_URL_HINT).optional(),
    idle_timeout: timeLimitSchema.optional(),
    limits: limitsSchema.optional(),
    options: jsonObjectSchema.optional(),
  })
  .refine((provider) => provider.type !== 'openai-compatible' || provider.base_url, 'needs a base_url')
  .superRefine((provider, context) => {
    const report = (key: string, message: string): void =>
      context.addIssue({ code: 'custom', path: [key], message });
    for (const [type, keys] of Object.entries(KEYS_BY_TYPE))
      for (const key of Object.keys(keys))
        if (key in provider && provider.type !== type) report(key, `is only for the type ${type}`);
    const { api_key_env, access_key_id_env, secret_access_key_env, session_token_env } = provider;
    const namesAccessKey = access_key_id_env ?? secret_access_key_env ?? session_token_env;
    if (namesAccessKey && !(access_key_id_env && secret_access_key_env))
      context.addIssue('needs both access_key_id_env and secret_access_key_env');
    if (api_key_env && (namesAccessKey ?? provider.credentials_env))
      report('api_key_env', 'cannot be combined with other credentials; keep one of them');
    const repeated = findRepeatedHeader(provider.headers, provider.headers_env);
    if (repeated) context.addIssue(`sets the header ${repeated} twice`);
  });

export type ProviderEntry = z.infer<typeof providerSchema>;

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
