import type { JsonObject } from '#contracts';

/** A pointer into the schema, other than into its `$defs`. */
const LOCAL_POINTER = /^#(?=$|\/(?!\$defs\/))/;

function movedTo(name: string, schema: JsonObject): JsonObject {
  return JSON.parse(JSON.stringify(schema), (key, value) =>
    key === '$ref' && typeof value === 'string'
      ? value.replace(LOCAL_POINTER, `#/properties/${name}`)
      : value,
  );
}

/** The schema of an object with exactly these fields. Providers take only an object as a schema's root. */
export function objectOf(fields: Record<string, JsonObject>): JsonObject {
  const schema: JsonObject = { type: 'object', required: Object.keys(fields), additionalProperties: false };
  schema['properties'] = Object.fromEntries(
    Object.entries(fields).map(([name, whole]) => {
      // An `$id` would make the field a root of its own, against which the moved pointers would be read.
      const { $defs, $id: _id, $schema: _dialect, ...field } = movedTo(name, whole);
      if ($defs) schema['$defs'] = $defs;
      return [name, field];
    }),
  );
  return schema;
}
