import { readFileSync, statSync } from 'node:fs';
import type { Logger } from 'pino';
import * as z from 'zod';
import { PinrunError, messageOf } from '#contracts';
import { Problems, linearPattern, printDiagnostics, readFields, readYaml, variableSchema } from '#language';

import { HOST_ADVICE, isHostEntry } from '../outbound/host-list.js';

const urlSchema = z.url({ protocol: /^https?$/, error: 'must be an http or https URL' });
const nameSchema = z.string().regex(/^[\w.-]+$/, 'may hold only letters, digits, "_", "." and "-"');
const modelSchema = z.string().regex(/^[\w.-]+\/\S+$/, 'must be provider/model');
const perMillion = z.number().min(0);

function isPattern(source: string): boolean {
  try {
    linearPattern(source);
    return true;
  } catch {
    return false;
  }
}

const providerSchema = z
  .strictObject({
    type: z.enum(['openai', 'anthropic', 'google', 'openai-compatible']),
    base_url: urlSchema.optional(),
    api_key_env: variableSchema.optional(),
  })
  .refine((provider) => provider.type !== 'openai-compatible' || provider.base_url, 'needs a base_url');

const secretSchema = z.strictObject({
  hosts: z.array(z.string().refine(isHostEntry, HOST_ADVICE)).optional(),
  simulations: z.boolean().optional(),
  shell: z.boolean().optional(),
  after_model_writes: z.boolean().optional(),
});

const mcpSchema = z
  .strictObject({
    url: urlSchema.optional(),
    api_key_env: variableSchema.optional(),
    command: z.string().min(1).optional(),
    args: z.array(z.coerce.string()).optional(),
    env: z
      .union(
        [z.array(variableSchema), z.record(z.string(), z.coerce.string())],
        "must be a map of values, or a list of the server's variables to pass on",
      )
      .optional(),
    simulations: z.boolean().optional(),
  })
  .refine(
    ({ url, api_key_env, command, args, env }) => (url ? !command && !args && !env : command && !api_key_env),
    'needs either url (and api_key_env), or command (and args, env)',
  );

const configSchema = z.strictObject({
  secrets: z.record(z.string().regex(/^[A-Za-z_]\w*$/, "must be a variable's name"), secretSchema).nullish(),
  mcp: z.record(nameSchema, mcpSchema).nullish(),
  providers: z.record(nameSchema, providerSchema).nullish(),
  models: z
    .record(
      nameSchema,
      z.union([modelSchema, z.array(modelSchema).min(1)], 'must be provider/model, or a list of them'),
    )
    .nullish(),
  prices: z
    .record(
      modelSchema,
      z.strictObject({
        input: perMillion,
        output: perMillion,
        cache_read: perMillion.optional(),
        cache_write: perMillion.optional(),
      }),
    )
    .nullish(),
  moderation: z
    .strictObject({
      deny: z.array(z.string().refine(isPattern, 'is not a regular expression in RE2 syntax')).optional(),
      model: modelSchema.optional(),
    })
    .nullish(),
});

export type Config = z.infer<typeof configSchema>;

export function entryOf<Value>(
  map: Record<string, Value> | null | undefined,
  name: string,
): Value | undefined {
  return map && Object.hasOwn(map, name) ? map[name] : undefined;
}

function parseConfig(path: string): Config {
  const problems = new Problems();
  const file = problems.open(path, readFileSync(path));
  const root = file && readYaml(file);
  const config = root && root.value !== null ? readFields(root, configSchema) : {};
  const findings = problems.findings();
  if (findings.diagnostics.length === 0) return config;
  // Without the lines themselves: someone may have pasted a key into one.
  throw new PinrunError(
    'SETUP_INVALID',
    printDiagnostics([{ ...findings, texts: new Map() }])
      .join('')
      .trimEnd(),
  );
}

/** The settings file, read again whenever it changes. A bad edit leaves the last good settings in force. */
export class ConfigFile {
  private stamp: string | undefined;
  private config: Config;

  constructor(
    readonly path: string,
    mustExist: boolean,
    private readonly log: Logger,
  ) {
    this.stamp = this.stampNow();
    if (mustExist && !this.stamp)
      throw new PinrunError('SETUP_INVALID', `There is no settings file at ${path}; check the path.`);
    this.config = this.stamp ? parseConfig(path) : {};
  }

  current(): Config {
    const stamp = this.stampNow();
    if (stamp === this.stamp) return this.config;
    this.stamp = stamp;
    try {
      this.config = stamp ? parseConfig(this.path) : {};
    } catch (error) {
      this.log.warn(`The settings stay as they were: ${messageOf(error)}`);
    }
    return this.config;
  }

  private stampNow(): string | undefined {
    const stats = statSync(this.path, { throwIfNoEntry: false });
    return stats?.isFile() ? `${stats.ino} ${stats.size} ${stats.ctimeMs}` : undefined;
  }
}
