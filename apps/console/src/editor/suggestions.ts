import type { GraphView } from '#contracts';

/** As much of JSON Schema as the workflow's schema uses to say which keys go where. */
export interface Schema {
  $ref?: string;
  definitions?: Record<string, Schema>;
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | boolean;
  allOf?: Schema[];
  anyOf?: Schema[];
  if?: { not: Schema };
  else?: Schema;
  items?: Schema;
  const?: string;
  enum?: string[];
  type?: string | string[];
}

export interface Suggestion {
  label: string;
  apply?: string;
}

/** A map that the cursor is in, with the keys that it has so far and their values' first lines. */
interface Level {
  key: string | undefined;
  entries: Map<string, string>;
}

const ENTRY = /^( *)([\w-]+):(?:\s+(.*))?$/;
const MEMBERS: Record<string, string[]> = {
  '': ['inputs', 'blocks', 'upstream', 'with', 'run', 'loop', 'secrets'],
  run: ['id', 'workflow_id', 'commit_sha', 'branch', 'source', 'started_at'],
  loop: ['item', 'index', 'count', 'previous', 'history', 'parent'],
};

function indentOf(line: string): number {
  return line.search(/[^ ]|$/);
}

function isBlank(line: string): boolean {
  return /^\s*(#|$)/.test(line);
}

/** The entries of the map in which line `at` stands, but for that line's own. */
function entriesAround(lines: string[], at: number, indent: number): Map<string, string> {
  const entries = new Map<string, string>();
  for (const step of [-1, 1]) {
    for (let index = at + step, line = lines[index]; line !== undefined; line = lines[(index += step)]) {
      if (!isBlank(line) && indentOf(line) < indent) break;
      const [, spaces, key, value = ''] = ENTRY.exec(line) ?? [];
      if (key && spaces?.length === indent) entries.set(key, value.trim());
    }
  }
  return entries;
}

/** Outermost first. It goes by indentation, because a text that is being typed seldom parses. */
function levelsAt(lines: string[], at: number, indent: number): Level[] {
  const entries = entriesAround(lines, at, indent);
  const above = lines.findLastIndex((line, index) => index < at && !isBlank(line) && indentOf(line) < indent);
  const parent = lines[above];
  if (parent === undefined) return [{ key: undefined, entries }];
  return [...levelsAt(lines, above, indentOf(parent)), { key: ENTRY.exec(parent)?.[2] ?? '', entries }];
}

/** The schema and all that it draws in, given the `type` that is written beside the cursor. */
function expand(root: Schema, schema: Schema, type: string | undefined): Schema[] {
  const applies = schema.if?.not.properties?.['type']?.const === type;
  const drawn = [
    root.definitions?.[schema.$ref?.split('/').at(-1) ?? ''],
    applies ? schema.else : undefined,
    schema.items,
    ...(schema.allOf ?? []),
    ...(schema.anyOf ?? []),
  ];
  return [schema, ...drawn.flatMap((each) => (each ? expand(root, each, type) : []))];
}

function schemasAt(root: Schema, levels: Level[]): Schema[] {
  let schemas = [root];
  for (const { key, entries } of levels.slice(1)) {
    schemas = schemas.flatMap(({ properties = {}, additionalProperties }) => {
      const [, named] = Object.entries(properties).find(([name]) => name === key) ?? [];
      const inner = named ?? additionalProperties;
      return typeof inner === 'object' ? expand(root, inner, entries.get('type')) : [];
    });
  }
  return schemas;
}

function keysUnder(lines: string[], name: string): string[] {
  const at = lines.findIndex((line) => line.startsWith(`${name}:`));
  const first = lines.find((line, index) => at >= 0 && index > at && !isBlank(line)) ?? '';
  const indent = indentOf(first);
  if (indent === 0) return [];
  const end = lines.findIndex((line, index) => index > at && !isBlank(line) && indentOf(line) === 0);
  return [...entriesAround(lines.slice(at, end < 0 ? undefined : end), 0, indent).keys()];
}

function namesInTemplate(written: string, lines: string[], levels: Level[]): string[] {
  const owner = (/[\w.-]*$/.exec(written)?.[0] ?? '').split('.').slice(0, -1).join('.');
  if (owner === 'inputs') return keysUnder(lines, 'inputs');
  if (owner === 'blocks') {
    const inReach = levels.flatMap(({ key, entries }) => (key === 'blocks' ? [...entries.keys()] : []));
    return inReach.length > 0 ? inReach : keysUnder(lines, 'blocks');
  }
  if (/^blocks\.[\w-]+$/.test(owner)) return ['output', 'status', 'exit', 'error'];
  return Object.hasOwn(MEMBERS, owner) ? (MEMBERS[owner] ?? []) : [];
}

function needsOf(written: string, levels: Level[], graph: GraphView | null): string[] {
  const [, needed] = /([\w-]+)\.[\w-]*$/.exec(written) ?? [];
  if (!needed) return [...(levels.at(-2)?.entries.keys() ?? [])];
  const block = graph?.blocks.find(({ id }) => id === needed || id.endsWith(`.${needed}`));
  return [...(block?.exits ?? []), 'error'];
}

function labelled(names: string[]): Suggestion[] {
  return [...new Set(names)].map((label) => ({ label }));
}

/** What may be written at the end of `written`, which is line `at` up to the cursor. */
export function suggest(
  root: Schema,
  graph: GraphView | null,
  lines: string[],
  at: number,
  written: string,
): Suggestion[] {
  const levels = levelsAt(lines, at, indentOf(written));
  const [, , key] = ENTRY.exec(written) ?? [];
  const isInTemplate = written.lastIndexOf('{{') > written.lastIndexOf('}}');
  if (isInTemplate || key === 'when' || key === 'until')
    return labelled(namesInTemplate(written, lines, levels));
  if (key === 'needs') return labelled(needsOf(written, levels, graph));
  if (key) {
    const schemas = schemasAt(root, [...levels, { key, entries: new Map() }]);
    return labelled(
      schemas.flatMap((schema) => (schema.type === 'boolean' ? ['true', 'false'] : (schema.enum ?? []))),
    );
  }
  if (!/^ *[\w-]*$/.test(written)) return [];
  const keys = schemasAt(root, levels).flatMap(({ properties = {} }) => Object.keys(properties));
  return labelled(keys.filter((name) => !levels.at(-1)?.entries.has(name))).map(({ label }) => ({
    label,
    apply: `${label}: `,
  }));
}
