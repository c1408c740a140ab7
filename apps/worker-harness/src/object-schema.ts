import type { JsonObject } from '#contracts';

/** Matches the `#` of a `$ref` that points into the same schema, unless it points into `$defs`. */
const LOCAL_POINTER = /^#(?=$|\/(?!\$defs\/))/;

/** Copies a schema, and rewrites its local `$ref`s so that they still resolve when it is at `properties/<name>`. */
function rebaseReferences(name: string, schema: JsonObject): JsonObject {
  return JSON.parse(JSON.stringify(schema), (key, value) =>
    key === '$ref' && typeof value === 'string'
      ? value.replace(LOCAL_POINTER, `#/properties/${name}`)
      : value,
  );
}

/** Builds the schema of an object with exactly these fields. Providers accept only an object as a schema's root. */
export function buildObjectSchema(fields: Record<string, JsonObject>): JsonObject {
  const schema: JsonObject = { type: 'object', required: Object.keys(fields), additionalProperties: false };
  schema['properties'] = Object.fromEntries(
    Object.entries(fields).map(([name, fieldSchema]) => {
      // `$id` is dropped: it would make the field a schema root, and the rewritten `$ref`s would resolve against it.
      const { $defs, $id: _id, $schema: _dialect, ...field } = rebaseReferences(name, fieldSchema);
      if ($defs) schema['$defs'] = $defs;
      return [name, field];
    }),
  );
  return schema;
}
