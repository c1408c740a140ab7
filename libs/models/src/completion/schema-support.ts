import { type Json, type JsonObject, asText, isJsonObject } from '#contracts';

/** The JSON Schema keywords that a strict schema may use. */
const STRICT_KEYWORDS = new Set([
  'type',
  'description',
  'title',
  'enum',
  'properties',
  'required',
  'additionalProperties',
  'items',
]);

/** OpenAI's limits for one strict schema. `characters` is the total length of property names and enum values. */
const STRICT_LIMITS = { properties: 5000, enumValues: 1000, characters: 120_000 };
const MAX_OBJECT_DEPTH = 10;
/** An enum with more values than this may have at most this many characters in total. */
const LARGE_ENUM_LIMITS = { values: 250, characters: 15_000 };

function totalLength(values: Json[]): number {
  return values.map(asText).join('').length;
}

/** Checks one part of a schema, and subtracts its size from `remaining`, which the caller must check afterwards. */
function checkStrict(schema: Json | undefined, depth: number, remaining: typeof STRICT_LIMITS): boolean {
  if (
    !isJsonObject(schema) ||
    typeof schema['type'] !== 'string' ||
    !Object.keys(schema).every((key) => STRICT_KEYWORDS.has(key))
  )
    return false;
  const { type, properties, required, additionalProperties, items, enum: enumKeyword } = schema;
  const enumValues = Array.isArray(enumKeyword) ? enumKeyword : [];
  if (enumValues.length > LARGE_ENUM_LIMITS.values && totalLength(enumValues) > LARGE_ENUM_LIMITS.characters)
    return false;
  remaining.enumValues -= enumValues.length;
  remaining.characters -= totalLength(enumValues);
  if (type === 'array') return checkStrict(items, depth, remaining);
  if (type !== 'object') return true;
  if (additionalProperties !== false || !isJsonObject(properties) || !Array.isArray(required)) return false;
  const names = Object.keys(properties);
  remaining.properties -= names.length;
  remaining.characters -= totalLength(names);
  return (
    depth <= MAX_OBJECT_DEPTH &&
    names.every((name) => required.includes(name) && checkStrict(properties[name], depth + 1, remaining))
  );
}

/**
 * Whether every provider can enforce this schema during generation. Providers reject a strict schema that they cannot
 * enforce, so any other schema is sent as guidance only. Either way, the host validates the answer against the full
 * schema.
 */
export function isStrictSchema(schema: Json | undefined): boolean {
  const remaining = { ...STRICT_LIMITS };
  return checkStrict(schema, 1, remaining) && Object.values(remaining).every((left) => left >= 0);
}

/**
 * Whether the schema keeps its meaning in Gemini's dialect, which needs exactly one type for each value, and supports
 * neither recursion, objects with arbitrary keys nor mixed enums. With any other schema, Gemini is only required to
 * answer in JSON.
 */
export function isGeminiSchema(schema: Json | undefined): boolean {
  if (!isJsonObject(schema) || ['$ref', 'allOf', 'anyOf', 'oneOf'].some((keyword) => keyword in schema))
    return false;
  const { type, properties, additionalProperties, items } = schema;
  const [singleType, ...otherTypes] = [type].flat().filter((each) => each !== 'null');
  if (singleType === undefined || otherTypes.length > 0) return false;
  const values = 'const' in schema ? [schema['const']] : [schema['enum'] ?? []].flat();
  const valueType = singleType === 'integer' ? 'number' : singleType;
  const isListable = (value: Json | undefined): boolean =>
    value === null
      ? Array.isArray(type)
      : value !== '' && typeof value !== 'object' && typeof value === valueType;
  if (!values.every(isListable)) return false;
  if (singleType === 'array') return isGeminiSchema(items);
  if (singleType !== 'object') return true;
  const fields = isJsonObject(properties) ? Object.values(properties) : [];
  return !additionalProperties && fields.length > 0 && fields.every(isGeminiSchema);
}

/**
 * Adds empty `properties` to a schema that has none. OpenAI rejects a root schema without that keyword, and many MCP
 * tools that take no arguments omit it.
 */
export function withProperties(schema: JsonObject): JsonObject {
  return { ...schema, properties: schema['properties'] ?? {} };
}
