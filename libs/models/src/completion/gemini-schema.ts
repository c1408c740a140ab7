import { type Json, type JsonObject, asText, isJsonObject, tryParseJson } from '#contracts';
import {
  type Alternative,
  SchemaExpander,
  SchemaTooLargeError,
  listOf,
  propertiesOf,
} from './schema-expander.js';

/** The depths to which a schema is written out. Each is tried in turn, until the result is small enough. */
const DEPTHS = [12, 8, 6, 4, 3, 2, 1];
/** Google's SDK refuses a schema of more than 10,000 keys and values, or about 160,000 characters. */
const MAX_STEPS = 8000;
const STEPS_PER_PART = 8;
const CHARACTERS_PER_STEP = 20;

const TYPES = ['string', 'number', 'integer', 'boolean', 'array', 'object', 'null'];
/** Keywords that Gemini rejects or the SDK drops. They are added to the description, for the model to read. */
const DESCRIBED_KEYWORDS = [
  'format',
  'pattern',
  'minimum',
  'maximum',
  'exclusiveMinimum',
  'exclusiveMaximum',
  'multipleOf',
  'minLength',
  'maxLength',
  'minItems',
  'maxItems',
  'default',
];

/** Google's SDK takes JSON Schema, and Chat Completions passes on OpenAPI. They differ in how a value may be null. */
export type GeminiApi = 'sdk' | 'chat';

export interface GeminiSchema {
  schema: JsonObject;
  /** Turns a value that was written for `schema` into a value for the original schema. */
  decode: (value: Json) => Json;
}

function typeOfValue(value: Json): string {
  if (value === null) return 'null';
  if (Array.isArray(value)) return 'array';
  return Number.isInteger(value) ? 'integer' : typeof value;
}

function allowedValuesOf(schema: JsonObject): Json[] {
  return schema['const'] === undefined ? listOf(schema['enum']) : [schema['const']];
}

function requiredOf(schema: JsonObject): Set<Json> {
  return new Set(listOf(schema['required']));
}

/** Returns the types that a schema names or implies. `any` stands for a value of which it says nothing. */
function typesOf(schema: JsonObject): string[] {
  const values = allowedValuesOf(schema);
  if (values.length > 0) return [...new Set(values.map(typeOfValue))];
  const named = TYPES.filter((type) => [schema['type']].flat().includes(type));
  if (named.length > 0) return named;
  if (schema['properties']) return ['object'];
  return (schema['items'] ?? schema['prefixItems']) ? ['array'] : ['any'];
}

function describe(schema: JsonObject, ...notes: string[]): JsonObject {
  const constraints = DESCRIBED_KEYWORDS.filter((keyword) => (schema[keyword] ?? null) !== null).map(
    (keyword) => `${keyword}: ${JSON.stringify(schema[keyword])}`,
  );
  const details = [...notes, ...constraints].join('; ');
  const description = [asText(schema['description']), details && `(${details})`].filter(Boolean).join(' ');
  return description ? { description } : {};
}

/** Describes a value that Gemini's dialect cannot express as a string that holds JSON. */
function asJsonText(schema: JsonObject, type: string, note?: string): GeminiSchema {
  const what = type === 'any' ? 'text, or any other value written as JSON' : `an ${type}, written as JSON`;
  const decode = (value: Json): Json => {
    if (typeof value !== 'string') return value;
    const parsed = tryParseJson(value);
    if (parsed === undefined) return value;
    // Text such as "1.10" would change if it became a number.
    const isLossless = typeof parsed === 'object' || JSON.stringify(parsed) === value;
    return (type === 'any' ? isLossless : typeOfValue(parsed) === type) ? parsed : value;
  };
  return { schema: { type: 'string', ...describe(schema, note ? `${what}, ${note}` : what) }, decode };
}

function convertScalar(schema: JsonObject, type: string): GeminiSchema {
  const values = allowedValuesOf(schema).filter((value) => typeOfValue(value) === type);
  // Gemini's enums hold only strings, none of which may be empty.
  const isEnum = type === 'string' && values.length > 0 && !values.includes('');
  const notes = values.length > 0 && !isEnum ? [`one of ${JSON.stringify(values)}`] : [];
  return {
    schema: { type, ...describe(schema, ...notes), ...(isEnum && { enum: values }) },
    decode: (value) => value,
  };
}

/** Writes one tool's schema in Gemini's dialect, to a given depth. */
class Converter {
  private readonly expander: SchemaExpander;

  constructor(
    private readonly root: JsonObject,
    private readonly api: GeminiApi,
  ) {
    this.expander = new SchemaExpander(root, MAX_STEPS);
  }

  /** The parameters must be one object, so a choice of objects becomes an object with the properties of them all. */
  convertRoot(depth: number): GeminiSchema {
    const alternatives = this.expander.expand(this.root, [this.root]).map(({ schema }) => schema);
    const options = new Map<string, Set<Json>>();
    for (const [name, schema] of alternatives.flatMap((each) => Object.entries(propertiesOf(each))))
      options.set(name, (options.get(name) ?? new Set<Json>()).add(schema));
    const properties = Object.fromEntries(
      Array.from(options, ([name, anyOf]) => [name, { anyOf: [...anyOf] }]),
    );
    const requiredSets = alternatives.map(requiredOf);
    const required = [...options.keys()].filter((name) => requiredSets.every((names) => names.has(name)));
    const description = asText(this.root['description']);
    return this.convertObject({ properties, required, description }, [this.root], depth);
  }

  private convert(schema: Json | undefined, followed: Json[], depth: number): GeminiSchema {
    const typed = this.expander
      .expand(schema, followed)
      .flatMap((alternative) => typesOf(alternative.schema).map((type) => ({ alternative, type })));
    const options = typed
      .filter(({ type }) => type !== 'null')
      .map(({ alternative, type }) => this.convertType(alternative, type, depth));
    const [first = asJsonText(typed[0]?.alternative.schema ?? {}, 'any'), ...others] = options;
    const isNullable = typed.some(
      ({ type, alternative }) => type === 'null' || alternative.schema['nullable'],
    );
    const head = isNullable ? this.allowNull(first.schema) : first.schema;
    return {
      // Nothing may stand beside `anyOf`, so the description is in each option.
      schema: others.length > 0 ? { anyOf: [head, ...others.map((option) => option.schema)] } : head,
      decode: (value) => [first, ...others].reduce((decoded, { decode }) => decode(decoded), value),
    };
  }

  private allowNull(schema: JsonObject): JsonObject {
    return this.api === 'sdk'
      ? { ...schema, type: [asText(schema['type']), 'null'] }
      : { ...schema, nullable: true };
  }

  private convertType(
    { schema, followed, isRecursive }: Alternative,
    type: string,
    depth: number,
  ): GeminiSchema {
    const textLength = JSON.stringify([describe(schema), allowedValuesOf(schema)]).length;
    this.expander.spend(STEPS_PER_PART + allowedValuesOf(schema).length + textLength / CHARACTERS_PER_STEP);
    if (type !== 'any' && type !== 'object' && type !== 'array') return convertScalar(schema, type);
    if (isRecursive) return asJsonText(schema, type, 'of the same form as the one that contains it');
    if (type === 'array' && depth > 0) return this.convertArray(schema, followed, depth);
    const hasProperties = Object.values(propertiesOf(schema)).some((property) => property !== false);
    if (type === 'object' && hasProperties && depth > 0) return this.convertObject(schema, followed, depth);
    return asJsonText(schema, type);
  }

  private convertArray(schema: JsonObject, followed: Json[], depth: number): GeminiSchema {
    // A tuple becomes a list whose items may have any of its types.
    const anyOf = [schema['prefixItems'] ?? [], schema['items'] ?? []].flat();
    const items = this.convert({ anyOf }, followed, depth - 1);
    return {
      schema: { type: 'array', ...describe(schema), items: items.schema },
      decode: (value) => (Array.isArray(value) ? value.map(items.decode) : value),
    };
  }

  private convertObject(schema: JsonObject, followed: Json[], depth: number): GeminiSchema {
    const fields = new Map(
      Object.entries(propertiesOf(schema))
        .filter(([, property]) => property !== false)
        .map(([name, property]) => [name, this.convert(property, followed, depth - 1)]),
    );
    return objectOf(fields, schema);
  }
}

function objectOf(fields: Map<string, GeminiSchema>, schema: JsonObject): GeminiSchema {
  const required = [...requiredOf(schema)].filter((name) => fields.has(asText(name)));
  const properties = Object.fromEntries(Array.from(fields, ([name, field]) => [name, field.schema]));
  const decodeField = ([name, value]: [string, Json]): [string, Json] => {
    const field = fields.get(name);
    return [name, field ? field.decode(value) : value];
  };
  return {
    schema: { type: 'object', ...describe(schema), properties, ...(required.length > 0 && { required }) },
    decode: (value) =>
      isJsonObject(value) ? Object.fromEntries(Object.entries(value).map(decodeField)) : value,
  };
}

/**
 * Rewrites the schema of a tool's parameters in Gemini's dialect of OpenAPI, in which there are no references, every
 * value has one type, every array has `items` and every object has `properties`. One schema outside that dialect makes
 * Gemini reject the whole request.
 */
export function toGeminiSchema(parameters: JsonObject, api: GeminiApi): GeminiSchema {
  for (const depth of DEPTHS) {
    try {
      return new Converter(parameters, api).convertRoot(depth);
    } catch (error) {
      if (!(error instanceof SchemaTooLargeError)) throw error;
    }
  }
  // Even the first level is too large, so the model gets only the names of the parameters and their plain types.
  const fields = Object.entries(propertiesOf(parameters)).map(([name, property]): [string, GeminiSchema] => {
    const type = isJsonObject(property) ? asText(property['type']) : '';
    return [
      name,
      /^(string|number|integer|boolean)$/.test(type) ? convertScalar({}, type) : asJsonText({}, 'any'),
    ];
  });
  return objectOf(new Map(fields), { required: listOf(parameters['required']) });
}
