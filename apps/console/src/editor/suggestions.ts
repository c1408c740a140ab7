import type { GraphView } from '#contracts';
import { getOwn } from '#contracts/json';

/** The part of JSON Schema that the workflow's schema uses to say which keys are allowed where. */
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

/** A YAML map that contains the cursor: its key in its parent, and its own keys with the first line of each value. */
interface Level {
  key: string | undefined;
  entries: Map<string, string>;
}

const ENTRY = /^( *)([\w-]+):(?:\s+(.*))?$/;
const TEMPLATE_MEMBERS: Record<string, string[]> = {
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

/** Returns the entries of the map that contains the line at `lineIndex`, except for that line's own. */
function entriesAround(lines: string[], lineIndex: number, indent: number): Map<string, string> {
  const entries = new Map<string, string>();
  for (const step of [-1, 1]) {
    for (
      let index = lineIndex + step, line = lines[index];
      line !== undefined;
      line = lines[(index += step)]
    ) {
      if (!isBlank(line) && indentOf(line) < indent) break;
      const [, spaces, key, value = ''] = ENTRY.exec(line) ?? [];
      if (key && spaces?.length === indent) entries.set(key, value.trim());
    }
  }
  return entries;
}

/** Returns the maps that contain a line, outermost first. It uses indentation, as half-typed YAML seldom parses. */
function levelsAt(lines: string[], lineIndex: number, indent: number): Level[] {
  const entries = entriesAround(lines, lineIndex, indent);
  const above = lines.findLastIndex(
    (line, index) => index < lineIndex && !isBlank(line) && indentOf(line) < indent,
  );
  const parent = lines[above];
  if (parent === undefined) return [{ key: undefined, entries }];
  return [...levelsAt(lines, above, indentOf(parent)), { key: ENTRY.exec(parent)?.[2] ?? '', entries }];
}

/** Returns a schema and all the subschemas that apply, given the `type` key of the map that it describes. */
function expandSchema(root: Schema, schema: Schema, type: string | undefined): Schema[] {
  const applies = schema.if?.not.properties?.['type']?.const === type;
  const included = [
    root.definitions?.[schema.$ref?.split('/').at(-1) ?? ''],
    applies ? schema.else : undefined,
    schema.items,
    ...(schema.allOf ?? []),
    ...(schema.anyOf ?? []),
  ];
  return [schema, ...included.flatMap((each) => (each ? expandSchema(root, each, type) : []))];
}

function schemasAt(root: Schema, levels: Level[]): Schema[] {
  let schemas = [root];
  for (const { key, entries } of levels.slice(1)) {
    schemas = schemas.flatMap(({ properties = {}, additionalProperties }) => {
      const [, named] = Object.entries(properties).find(([name]) => name === key) ?? [];
      const inner = named ?? additionalProperties;
      return typeof inner === 'object' ? expandSchema(root, inner, entries.get('type')) : [];
    });
  }
  return schemas;
}

function keysUnder(lines: string[], name: string): string[] {
  const lineIndex = lines.findIndex((line) => line.startsWith(`${name}:`));
  const first = lines.find((line, index) => lineIndex >= 0 && index > lineIndex && !isBlank(line)) ?? '';
  const indent = indentOf(first);
  if (indent === 0) return [];
  const end = lines.findIndex((line, index) => index > lineIndex && !isBlank(line) && indentOf(line) === 0);
  return [...entriesAround(lines.slice(lineIndex, end < 0 ? undefined : end), 0, indent).keys()];
}

function namesInTemplate(beforeCursor: string, lines: string[], levels: Level[]): string[] {
  const owner = (/[\w.-]*$/.exec(beforeCursor)?.[0] ?? '').split('.').slice(0, -1).join('.');
  if (owner === 'inputs') return keysUnder(lines, 'inputs');
  if (owner === 'blocks') {
    const inScope = levels.flatMap(({ key, entries }) => (key === 'blocks' ? [...entries.keys()] : []));
    return inScope.length > 0 ? inScope : keysUnder(lines, 'blocks');
  }
  if (/^blocks\.[\w-]+$/.test(owner)) return ['output', 'status', 'exit', 'error'];
  return getOwn(TEMPLATE_MEMBERS, owner) ?? [];
}

function namesInNeeds(beforeCursor: string, levels: Level[], graph: GraphView | null): string[] {
  const [, needed] = /([\w-]+)\.[\w-]*$/.exec(beforeCursor) ?? [];
  if (!needed) return [...(levels.at(-2)?.entries.keys() ?? [])];
  const block = graph?.blocks.find(({ id }) => id === needed || id.endsWith(`.${needed}`));
  return [...(block?.exits ?? []), 'error'];
}

function toSuggestions(names: string[]): Suggestion[] {
  return [...new Set(names)].map((label) => ({ label }));
}

/** Returns the completions at the cursor. `beforeCursor` is the line at `lineIndex`, up to the cursor. */
export function suggest(
  root: Schema,
  graph: GraphView | null,
  lines: string[],
  lineIndex: number,
  beforeCursor: string,
): Suggestion[] {
  const levels = levelsAt(lines, lineIndex, indentOf(beforeCursor));
  const [, , key] = ENTRY.exec(beforeCursor) ?? [];
  const isInTemplate = beforeCursor.lastIndexOf('{{') > beforeCursor.lastIndexOf('}}');
  if (isInTemplate || key === 'when' || key === 'until')
    return toSuggestions(namesInTemplate(beforeCursor, lines, levels));
  if (key === 'needs') return toSuggestions(namesInNeeds(beforeCursor, levels, graph));
  if (key) {
    const schemas = schemasAt(root, [...levels, { key, entries: new Map() }]);
    return toSuggestions(
      schemas.flatMap((schema) => (schema.type === 'boolean' ? ['true', 'false'] : (schema.enum ?? []))),
    );
  }
  if (!/^ *[\w-]*$/.test(beforeCursor)) return [];
  const keys = schemasAt(root, levels).flatMap(({ properties = {} }) => Object.keys(properties));
  return toSuggestions(keys.filter((name) => !levels.at(-1)?.entries.has(name))).map(({ label }) => ({
    label,
    apply: `${label}: `,
  }));
}
