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

/**
 * Whether the schema keeps its meaning in Gemini's dialect, which wants one type everywhere, and has no recursion
 * and no objects with free keys. For any other, Gemini is held to JSON alone.
 */
export function isGeminiSchema(schema: Json | undefined): boolean {
  if (!isJsonObject(schema) || '$ref' in schema) return false;
  const { type, properties, additionalProperties, items } = schema;
  const [only, ...others] = [type].flat().filter((each) => each !== 'null');
  if (only === undefined || others.length > 0) return false;
  if (only === 'array') return isGeminiSchema(items);
  if (only !== 'object') return true;
  const fields = isJsonObject(properties) ? Object.values(properties) : [];
  return !additionalProperties && fields.length > 0 && fields.every(isGeminiSchema);
}
