import { type Json, isJsonObject } from '#contracts';

const KEYWORDS = new Set([
  'type',
  'description',
  'title',
  'enum',
  'properties',
  'required',
  'additionalProperties',
  'items',
]);

/**
 * Whether every provider can enforce this schema while it generates. They reject one that is beyond them, so any
 * other is sent as guidance only. The host checks the answer against the whole schema either way.
 */
export function isStrictSchema(schema: Json | undefined): boolean {
  if (
    !isJsonObject(schema) ||
    typeof schema['type'] !== 'string' ||
    !Object.keys(schema).every((key) => KEYWORDS.has(key))
  )
    return false;
  const { type, properties, required, additionalProperties, items } = schema;
  if (type === 'array') return isStrictSchema(items);
  if (type !== 'object') return true;
  if (additionalProperties !== false || !isJsonObject(properties) || !Array.isArray(required)) return false;
  return Object.entries(properties).every(
    ([name, property]) => required.includes(name) && isStrictSchema(property),
  );
}
