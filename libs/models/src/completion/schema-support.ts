import { type Json, type JsonObject, asText, isJsonObject } from '#contracts';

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

/** What OpenAI takes in one strict schema. The characters are those of names and choices. */
const ROOM = { properties: 5000, choices: 1000, characters: 120_000 };
const OBJECT_LEVELS = 10;
const LONG_ENUM = { choices: 250, characters: 15_000 };

function lengthOf(values: Json[]): number {
  return values.map(asText).join('').length;
}

function fits(schema: Json | undefined, level: number, room: typeof ROOM): boolean {
  if (
    !isJsonObject(schema) ||
    typeof schema['type'] !== 'string' ||
    !Object.keys(schema).every((key) => KEYWORDS.has(key))
  )
    return false;
  const { type, properties, required, additionalProperties, items, enum: listed } = schema;
  const choices = Array.isArray(listed) ? listed : [];
  if (choices.length > LONG_ENUM.choices && lengthOf(choices) > LONG_ENUM.characters) return false;
  room.choices -= choices.length;
  room.characters -= lengthOf(choices);
  if (type === 'array') return fits(items, level, room);
  if (type !== 'object') return true;
  if (additionalProperties !== false || !isJsonObject(properties) || !Array.isArray(required)) return false;
  const names = Object.keys(properties);
  room.properties -= names.length;
  room.characters -= lengthOf(names);
  return (
    level <= OBJECT_LEVELS &&
    names.every((name) => required.includes(name) && fits(properties[name], level + 1, room))
  );
}

/**
 * Whether every provider can enforce this schema while it generates. They reject one that is beyond them, so any
 * other is sent as guidance only. The host checks the answer against the whole schema either way.
 */
export function isStrictSchema(schema: Json | undefined): boolean {
  const room = { ...ROOM };
  return fits(schema, 1, room) && Object.values(room).every((left) => left >= 0);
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

/** OpenAI rejects a root without `properties`, which is how many MCP tools say that they take nothing. */
export function withProperties(schema: JsonObject): JsonObject {
  return { ...schema, properties: schema['properties'] ?? {} };
}
