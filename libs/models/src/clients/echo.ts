import { type Json, type JsonObject, type ModelAnswer, isJsonObject } from '#contracts';
import type { CompletionHooks, CompletionRequest } from '../completion/completion.js';

/** A valid string for each `format` of JSON Schema. */
const FORMAT_EXAMPLES: Record<string, string | undefined> = {
  date: '2000-01-01',
  time: '00:00:00Z',
  'date-time': '2000-01-01T00:00:00Z',
  duration: 'P1D',
  email: 'echo@example.com',
  hostname: 'example.com',
  ipv4: '192.0.2.1',
  ipv6: '2001:db8::1',
  uri: 'https://example.com/',
  uuid: '00000000-0000-4000-8000-000000000000',
};

function numberAt(schema: JsonObject, keyword: string): number | undefined {
  const value = schema[keyword];
  return typeof value === 'number' ? value : undefined;
}

function generateNumber(schema: JsonObject): number {
  const low = numberAt(schema, 'minimum') ?? numberAt(schema, 'exclusiveMinimum') ?? -Infinity;
  const high = numberAt(schema, 'maximum') ?? numberAt(schema, 'exclusiveMaximum') ?? Infinity;
  const isInRange = (value: number): boolean =>
    value >= low &&
    value <= high &&
    value !== schema['exclusiveMinimum'] &&
    value !== schema['exclusiveMaximum'];
  return (
    [1, Math.ceil(low), Math.ceil(low) + 1, Math.floor(high), Math.floor(high) - 1]
      .filter(Number.isFinite)
      .find(isInRange) ?? (low + high) / 2
  );
}

/**
 * Generates an example value for a JSON Schema, with `context.text` in its strings. `context.sizeBudget` limits the
 * size of the whole value, because a small schema can describe a huge one.
 */
function generateValue(
  schema: Json | undefined,
  context: { root: JsonObject; text: string; sizeBudget: number },
  depth: number,
): Json {
  if (!isJsonObject(schema) || depth > 16 || context.sizeBudget-- <= 0) return null;
  const generateChild = (part: Json | undefined): Json => generateValue(part, context, depth + 1);
  const { $ref, properties, format } = schema;
  if ('const' in schema) return schema['const'] ?? null;
  const [example] = [schema['enum'] ?? schema['examples'] ?? []].flat();
  if (example !== undefined) return example;
  const [variant] = [schema['anyOf'] ?? schema['oneOf'] ?? schema['allOf'] ?? []].flat();
  if (variant !== undefined && !schema['type']) return generateChild(variant);
  if (typeof $ref === 'string') {
    return generateChild(
      $ref
        .split('/')
        .slice(1)
        .reduce<Json | undefined>(
          (parent, key) => (isJsonObject(parent) ? parent[key] : undefined),
          context.root,
        ),
    );
  }

  const [type = properties ? 'object' : 'string'] = [schema['type'] ?? []].flat();
  if (type === 'boolean') return true;
  if (type === 'number' || type === 'integer') return generateNumber(schema);
  if (type === 'object')
    return Object.fromEntries(
      Object.entries(isJsonObject(properties) ? properties : {}).map(([name, part]) => [
        name,
        generateChild(part),
      ]),
    );
  if (type === 'array') {
    const length = Math.min(
      numberAt(schema, 'minItems') || (depth > 8 ? 0 : 1),
      numberAt(schema, 'maxItems') ?? 100,
      100,
    );
    return Array.from({ length }, () => generateChild(schema['items'] ?? {}));
  }
  if (type !== 'string') return null;
  const text = context.text
    .padEnd(Math.min(numberAt(schema, 'minLength') ?? 0, 10_000), '.')
    .slice(0, numberAt(schema, 'maxLength'));
  context.sizeBudget -= text.length / 100;
  return (typeof format === 'string' && FORMAT_EXAMPLES[format]) || text;
}

/**
 * The model `offline/echo`, which needs no provider. It repeats the prompt, or generates a value if there is a schema.
 * Booleans are true, so gates pass. It counts one token for every four characters.
 */
export function echo({ messages, schema }: CompletionRequest, hooks: CompletionHooks): Promise<ModelAnswer> {
  const prompt = messages.at(-1)?.content ?? '';
  const text = schema
    ? JSON.stringify(generateValue(schema, { root: schema, text: prompt, sizeBudget: 20_000 }, 0))
    : prompt;
  const input = messages.reduce((sum, message) => sum + Math.ceil(message.content.length / 4), 0);
  hooks.onDelta(text);
  hooks.onUsage({ input, cacheRead: 0, cacheWrite: 0, output: Math.ceil(text.length / 4) });
  return Promise.resolve({ text, truncated: false });
}
