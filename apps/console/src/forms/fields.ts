import type { FieldFault, Json, JsonObject } from '#contracts';
import { isJsonObject, parseJson } from '#contracts/json';

/** One entry of a form. Whatever its kind, the form holds it as text. */
export interface Field {
  name: string;
  title: string;
  hint: string | undefined;
  kind: 'text' | 'number' | 'choice' | 'tick' | 'json';
  choices: Json[];
  /** The JSON Schema's `type`. */
  type: string | undefined;
  isRequired: boolean;
  initial: string;
}

export type Entries = ReadonlyMap<string, string>;

function textOf(value: Json | undefined): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

function toField(name: string, declared: Json, isRequired: boolean): Field {
  const schema = isJsonObject(declared) ? declared : {};
  const types = [schema['type']].flat().filter((type) => type !== 'null');
  const type = types.length === 1 ? textOf(types[0]) : undefined;
  const fallback = schema['default'] ?? undefined;
  const listed = Array.isArray(schema['enum']) ? schema['enum'] : undefined;
  // A box has no way to say "not given", which an optional boolean must be able to.
  const isTick = type === 'boolean' && (isRequired || fallback !== undefined);
  const choices = listed ?? (type === 'boolean' && !isTick ? [true, false] : []);

  let kind: Field['kind'] = 'json';
  if (choices.length > 0) kind = 'choice';
  else if (isTick) kind = 'tick';
  else if (type === 'string') kind = 'text';
  else if (type === 'number' || type === 'integer') kind = 'number';

  let initial = kind === 'tick' ? 'false' : '';
  if (fallback !== undefined)
    initial = (kind === 'text' ? textOf(fallback) : undefined) ?? JSON.stringify(fallback);
  const title = textOf(schema['title']) ?? name;
  return { name, title, hint: textOf(schema['description']), kind, choices, type, isRequired, initial };
}

/** A workflow's input is required unless it has a default, or says that it is not. */
export function inputFields(inputs: JsonObject): Field[] {
  return Object.entries(inputs).map(([name, schema]) =>
    toField(name, schema, isJsonObject(schema) && !('default' in schema) && schema['required'] !== false),
  );
}

/** Nothing, unless the schema is of an object with named properties. */
export function propertyFields({ properties, required }: JsonObject): Field[] | undefined {
  if (!isJsonObject(properties)) return undefined;
  return Object.entries(properties).map(([name, schema]) =>
    toField(name, schema, Array.isArray(required) && required.includes(name)),
  );
}

export function wholeField(name: string, schema: JsonObject): Field {
  return toField(name, schema, true);
}

/** What the form cannot even turn into JSON. The server judges all else. */
export class EntryError extends Error {
  constructor(readonly faults: FieldFault[]) {
    super('Correct the marked fields.');
  }
}

/** An empty entry is left out. */
export function readEntries(fields: Field[], entries: Entries): JsonObject {
  const values = new Map<string, Json>();
  const faults: FieldFault[] = [];
  for (const { name, kind, type, initial } of fields) {
    const entry = entries.get(name) ?? initial;
    if (entry === '') continue;
    try {
      values.set(name, kind === 'text' ? entry : parseJson(entry));
    } catch {
      if (kind === 'json' && type === undefined) values.set(name, entry);
      else
        faults.push({
          field: name,
          code: 'type',
          message: `${name} must be ${kind === 'number' ? 'a number' : 'valid JSON'}`,
        });
    }
  }
  if (faults.length > 0) throw new EntryError(faults);
  return Object.fromEntries(values);
}
