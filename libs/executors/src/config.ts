import * as z from 'zod';
import { configNameSchema, configUrlSchema } from '#contracts';
import { variableNameSchema } from '#language';
import { modelConfigSchema } from '#models';
import { HOST_ENTRY_HINT, isHostEntry } from './outbound/host-list.js';

const secretSchema = z.strictObject({
  hosts: z.array(z.string().refine(isHostEntry, HOST_ENTRY_HINT)).optional(),
  simulations: z.boolean().optional(),
  shell: z.boolean().optional(),
  after_model_writes: z.boolean().optional(),
});

const mcpServerSchema = z
  .strictObject({
    url: configUrlSchema.optional(),
    api_key_env: variableNameSchema.optional(),
    command: z.string().min(1).optional(),
    args: z.array(z.coerce.string()).optional(),
    env: z
      .union(
        [z.array(variableNameSchema), z.record(z.string(), z.coerce.string())],
        "must be a map of values, or a list of the server's variables to pass on",
      )
      .optional(),
    simulations: z.boolean().optional(),
  })
  .refine(
    ({ url, api_key_env, command, args, env }) => (url ? !command && !args && !env : command && !api_key_env),
    'needs either url (and api_key_env), or command (and args, env)',
  );

/** The sections of config.yaml that the executors use: secrets, MCP servers and models. */
export const executionConfigSchema = z.strictObject({
  secrets: z.record(z.string().regex(/^[A-Za-z_]\w*$/, "must be a variable's name"), secretSchema).nullish(),
  mcp: z.record(configNameSchema, mcpServerSchema).nullish(),
  ...modelConfigSchema.shape,
});

export type ExecutionConfig = z.infer<typeof executionConfigSchema>;
