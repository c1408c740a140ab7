import * as z from 'zod';
import { type Json, getOwn, isJsonObject } from '#contracts';
import { didYouMean, didYouMeanOrList } from '../diagnostics/suggest.js';
import type { YamlValue } from './yaml-value.js';

/** The words that an error message uses for each of zod's type names. */
const TYPE_DESCRIPTIONS: Record<string, string> = {
  string: 'text',
  boolean: 'true or false',
  int: 'a whole number',
  number: 'a number',
  object: 'a map of names and values',
  record: 'a map of names and values',
  array: 'a list',
};

/** Keys that people know from other tools, each with the key that Pinrun has instead. */
const KEYS_OF_OTHER_TOOLS: Record<string, string> = {
  depends_on: 'needs',
  dependsOn: 'needs',
  after: 'needs',
  requires: 'needs',
  if: 'when',
  condition: 'when',
  steps: 'blocks',
  jobs: 'blocks',
  tasks: 'blocks',
  nodes: 'blocks',
  retries: 'retry',
  max_attempts: 'attempts',
  system_prompt: 'system',
  inputs: 'with',
  script: 'code',
};

/** Improves the messages about unknown keys of the map itself. Nested maps are not affected. */
interface ReadFieldsOptions {
  /** Keys that another schema reads from the same map, and that may be suggested too. */
  alsoKnown?: string[];
  /** Keys that are valid elsewhere, each with the reason why it is not valid here. */
  unsupportedKeys?: Record<string, string | undefined>;
}

function typeHint(expected: string, value: Json): string {
  if (expected === 'string' && typeof value !== 'object') return '; put it in quotes';
  if (expected !== 'boolean' || typeof value !== 'string') return '';
  if (/^(y|yes|on|true)$/i.test(value)) return `; "${value}" is text in YAML, so write true`;
  if (/^(n|no|off|false)$/i.test(value)) return `; "${value}" is text in YAML, so write false`;
  return '';
}

function describeInvalidValue(issue: z.core.$ZodIssue, value: Json): string {
  if (issue.code === 'invalid_type')
    return `must be ${TYPE_DESCRIPTIONS[issue.expected] ?? issue.expected}${typeHint(issue.expected, value)}`;
  if (issue.code === 'invalid_value') {
    const text = typeof value === 'string' ? value : JSON.stringify(value);
    return `cannot be "${text}"${didYouMeanOrList(text, issue.values.map(String))}`;
  }
  if (issue.code === 'too_big' && issue.origin === 'number') return `must be at most ${issue.maximum}`;
  if (issue.code !== 'too_small') return issue.message;
  if (issue.origin !== 'number') return 'must not be empty';
  return `must be ${issue.inclusive ? 'at least' : 'more than'} ${issue.minimum}`;
}

/** Returns the keys that a schema allows in the nested map at `path`. */
function keysAt(schema: unknown, path: PropertyKey[]): string[] {
  const [first, ...rest] = path;
  if (schema instanceof z.ZodOptional || schema instanceof z.ZodNullable || schema instanceof z.ZodDefault)
    return keysAt(schema.unwrap(), path);
  if (schema instanceof z.ZodRecord) return keysAt(schema.valueType, rest);
  if (!(schema instanceof z.ZodObject)) return [];
  return first === undefined ? Object.keys(schema.shape) : keysAt(schema.shape[String(first)], rest);
}

function describeUnknownKey(key: string, known: string[]): string {
  const asciiNote = /[^ -~]/.test(key)
    ? ', which holds a character that is not ASCII, perhaps an invisible one'
    : '';
  const equivalent = getOwn(KEYS_OF_OTHER_TOOLS, key);
  const hint =
    equivalent && known.includes(equivalent) ? `; here it is called "${equivalent}"` : didYouMean(key, known);
  return `unknown key "${key}"${asciiNote}${hint}`;
}

function reportIssue(
  root: YamlValue,
  schema: z.ZodType,
  issue: z.core.$ZodIssue,
  options: ReadFieldsOptions,
): void {
  const yaml = issue.path.reduce((parent, key) => parent.get(String(key)), root);
  const name = issue.path.filter((key) => typeof key === 'string').join('.') || root.key || 'the file';

  if (issue.code === 'unrecognized_keys') {
    const { alsoKnown = [], unsupportedKeys }: ReadFieldsOptions = yaml === root ? options : {};
    const known = [...keysAt(schema, issue.path), ...alsoKnown];
    for (const key of issue.keys) {
      const reason = getOwn(unsupportedKeys, key);
      if (reason) yaml.get(key).reportAtKey('unsupported_key', `"${key}" ${reason}`);
      else yaml.get(key).reportAtKey('unknown_key', describeUnknownKey(key, known));
    }
  } else if (issue.code === 'invalid_key') {
    yaml.reportAtKey(
      'invalid_name',
      `the name "${yaml.key}" ${issue.issues[0]?.message ?? 'is not allowed'}`,
    );
  } else if (yaml.value === undefined) {
    yaml.report('missing_key', `"${name}" is missing`);
  } else {
    yaml.report('invalid_value', `${name} ${describeInvalidValue(issue, yaml.value)}`);
  }
}

/**
 * Validates a map against a schema, and reports each error at its position. The valid keys are returned even if others
 * are invalid, so that the caller can go on and find further errors in the same compilation.
 */
export function readFields<Shape extends z.ZodRawShape>(
  yaml: YamlValue,
  schema: z.ZodObject<Shape, z.core.$strict>,
  options: ReadFieldsOptions = {},
): Partial<z.output<typeof schema>> {
  const result = schema.safeParse(yaml.value);
  if (result.success) return result.data;
  for (const issue of result.error.issues) reportIssue(yaml, schema, issue, options);

  const fields: Partial<z.output<typeof schema>> = {};
  if (!isJsonObject(yaml.value)) return fields;
  for (const [key, fieldSchema] of Object.entries(schema.shape)) {
    const field = z.safeParse(fieldSchema, yaml.get(key).value);
    if (field.success) Object.assign(fields, { [key]: field.data });
  }
  return fields;
}

/** A name that a workflow's author chooses, such as that of a block, an input or an exit. */
export const nameSchema = z
  .string()
  .regex(/^[\w-]{1,100}$/, 'may hold only letters, digits, "_" and "-", at most 100 of them');

/** The name of an environment variable that holds a key. Only capitals are allowed, to catch a pasted key. */
export const variableNameSchema = z
  .string()
  .regex(/^[A-Z_][A-Z\d_]*$/, "must be a variable's name in capitals, not the key itself");
