import type { FieldError, Json, JsonObject } from '#contracts';
import { isJsonObject, parseJson } from '#contracts/json';

/** One field of a form. The form holds its value as text, whatever its kind. */
export interface Field {
  name: string;
  title: string;
  hint: string | undefined;
  kind: 'text' | 'number' | 'choice' | 'checkbox' | 'json';
  choices: Json[];
  /** The JSON Schema's `type`. */
  type: string | undefined;
  isRequired: boolean;
  initial: string;
}

/** The text of each field that the user has changed, by the field's name. */
export type FormValues = ReadonlyMap<string, string>;

function textOf(value: Json | undefined): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

function toField(name: string, declared: Json, { isRequired }: { isRequired: boolean }): Field {
  const schema = isJsonObject(declared) ? declared : {};
  const types = [schema['type']].flat().filter((type) => type !== 'null');
  const type = types.length === 1 ? textOf(types[0]) : undefined;
  const fallback = schema['default'] ?? undefined;
  const listed = Array.isArray(schema['enum']) ? schema['enum'] : undefined;
  // A checkbox cannot express "not given", so an optional boolean without a default becomes a choice.
  const isCheckbox = type === 'boolean' && (isRequired || fallback !== undefined);
  const choices = listed ?? (type === 'boolean' && !isCheckbox ? [true, false] : []);

  let kind: Field['kind'] = 'json';
  if (choices.length > 0) kind = 'choice';
  else if (isCheckbox) kind = 'checkbox';
  else if (type === 'string') kind = 'text';
  else if (type === 'number' || type === 'integer') kind = 'number';

  let initial = kind === 'checkbox' ? 'false' : '';
  if (fallback !== undefined)
    initial = (kind === 'text' ? textOf(fallback) : undefined) ?? JSON.stringify(fallback);
  const title = textOf(schema['title']) ?? name;
  return { name, title, hint: textOf(schema['description']), kind, choices, type, isRequired, initial };
}

/** Returns the fields for a workflow's inputs. An input is required unless it has a default or `required: false`. */
export function inputFields(inputs: JsonObject): Field[] {
  return Object.entries(inputs).map(([name, schema]) =>
    toField(name, schema, {
      isRequired: isJsonObject(schema) && !('default' in schema) && schema['required'] !== false,
    }),
  );
}

/** Returns a field for each property of an object schema, or undefined if the schema names no properties. */
export function propertyFields({ properties, required }: JsonObject): Field[] | undefined {
  if (!isJsonObject(properties)) return undefined;
  return Object.entries(properties).map(([name, schema]) =>
    toField(name, schema, { isRequired: Array.isArray(required) && required.includes(name) }),
  );
}

/** Returns one required field for the whole value of a schema. */
export function singleField(name: string, schema: JsonObject): Field {
  return toField(name, schema, { isRequired: true });
}

/** Thrown by `parseFormValues` for text that is not valid JSON. The server does all other validation. */
export class FormParseError extends Error {
  constructor(readonly fieldErrors: FieldError[]) {
    super('Correct the marked fields.');
  }
}

/** Parses the form's text into JSON values. Empty fields are left out. */
export function parseFormValues(fields: Field[], formValues: FormValues): JsonObject {
  const values = new Map<string, Json>();
  const fieldErrors: FieldError[] = [];
  for (const { name, kind, type, initial } of fields) {
    const text = formValues.get(name) ?? initial;
    if (text === '') continue;
    try {
      values.set(name, kind === 'text' ? text : parseJson(text));
    } catch {
      if (kind === 'json' && type === undefined) values.set(name, text);
      else
        fieldErrors.push({
          field: name,
          code: 'type',
          message: `${name} must be ${kind === 'number' ? 'a number' : 'valid JSON'}`,
        });
    }
  }
  if (fieldErrors.length > 0) throw new FormParseError(fieldErrors);
  return Object.fromEntries(values);
}
