import { type Json, type JsonObject, getOwn, isJsonObject } from '#contracts';

/** How often a schema that refers to itself is written out, one inside the other. */
const MAX_REPEATS = 2;
/** The longest chain of references and combinations, which keeps the call stack short. */
const MAX_NESTING = 100;
const ENTRIES_PER_STEP = 10;

/** Thrown when a schema takes more steps to expand than were allowed. */
export class SchemaTooLargeError extends Error {}

/** One form that a value may take. Its schema has no `$ref`, `allOf`, `anyOf` or `oneOf` at its top. */
export interface Alternative {
  schema: JsonObject;
  /** The targets of the references that were followed on the way here. */
  followed: Json[];
  /** Set if the schema contains itself, and has been written out often enough. */
  isRecursive?: boolean;
}

export function listOf(value: Json | undefined): Json[] {
  return Array.isArray(value) ? value : [];
}

export function propertiesOf({ properties }: JsonObject): JsonObject {
  return isJsonObject(properties) ? properties : {};
}

/** Returns the steps that it takes to read or copy the top of a schema. */
function stepsFor(schema: JsonObject): number {
  const lists = [
    Object.keys(schema),
    Object.keys(propertiesOf(schema)),
    ...Object.values(schema).map(listOf),
  ];
  return 1 + lists.reduce((total, list) => total + list.length, 0) / ENTRIES_PER_STEP;
}

/** Combines two schemas that both apply. Where they disagree on a keyword, the first is kept. */
function merge(first: JsonObject, second: JsonObject): JsonObject {
  const merged = { ...second, ...first };
  if (first['properties'] && second['properties']) {
    const properties = new Map(Object.entries(propertiesOf(first)));
    for (const [name, schema] of Object.entries(propertiesOf(second))) {
      const earlier = properties.get(name);
      properties.set(name, earlier === undefined ? schema : { allOf: [earlier, schema] });
    }
    merged['properties'] = Object.fromEntries(properties);
  }
  if (first['required'] && second['required'])
    merged['required'] = [...listOf(first['required']), ...listOf(second['required'])];
  return merged;
}

/** Returns what a reference such as `#/$defs/Item` points to, or undefined if that is not in the same document. */
function resolveReference(root: JsonObject, reference: string): Json | undefined {
  const [document, ...path] = reference.split('/');
  if (document !== '#') return undefined;
  try {
    return path.reduce<Json | undefined>((parent, segment) => {
      const key = decodeURIComponent(segment).replaceAll('~1', '/').replaceAll('~0', '~');
      return isJsonObject(parent) ? getOwn(parent, key) : listOf(parent)[Number(key)];
    }, root);
  } catch {
    return undefined;
  }
}

/**
 * Resolves the references and combinations in the parts of one JSON Schema, for `toGeminiSchema`. A small schema can
 * expand to billions of parts, so the work is limited to a number of steps.
 */
export class SchemaExpander {
  constructor(
    private readonly root: JsonObject,
    private steps: number,
  ) {}

  spend(steps: number): void {
    this.steps -= steps;
    if (this.steps < 0) throw new SchemaTooLargeError();
  }

  /** Lists the forms that a value may take. The schema `false` has none, and a broken reference allows any value. */
  expand(schema: Json | undefined, followed: Json[], nesting = 0): Alternative[] {
    if (nesting > MAX_NESTING) throw new SchemaTooLargeError();
    this.spend(isJsonObject(schema) ? stepsFor(schema) : 1);
    if (!isJsonObject(schema)) return schema === false ? [] : [{ schema: {}, followed }];
    const { $ref, allOf, anyOf, oneOf, ...own } = schema;
    const parts = [
      ...(typeof $ref === 'string' ? [this.follow($ref, followed, nesting + 1)] : []),
      ...listOf(allOf).map((part) => this.expand(part, followed, nesting + 1)),
      ...[anyOf, oneOf]
        .filter((options) => listOf(options).length > 0)
        .map((options) => listOf(options).flatMap((option) => this.expand(option, followed, nesting + 1))),
    ];
    return parts.reduce(
      (alternatives, part) =>
        alternatives.flatMap((first) => part.map((second) => this.combine(first, second))),
      [{ schema: own, followed }],
    );
  }

  private combine(first: Alternative, second: Alternative): Alternative {
    this.spend(stepsFor(first.schema) + stepsFor(second.schema));
    return {
      schema: merge(first.schema, second.schema),
      followed: first.followed.length > second.followed.length ? first.followed : second.followed,
      isRecursive: first.isRecursive || second.isRecursive,
    };
  }

  private follow(reference: string, followed: Json[], nesting: number): Alternative[] {
    const target = resolveReference(this.root, reference);
    if (!isJsonObject(target)) return this.expand(target, followed, nesting);
    if (followed.filter((each) => each === target).length < MAX_REPEATS)
      return this.expand(target, [...followed, target], nesting);
    return [{ schema: { type: target['type'] ?? null }, followed, isRecursive: true }];
  }
}
