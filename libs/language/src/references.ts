import type { Block } from './blocks/table.js';
import { didYouMean, orOneOf } from './suggest.js';
import type { Topology } from './topology.js';

/** One map of blocks, as seen from `reader`; or, without one, from after all of them. */
export interface Level {
  topology: Topology;
  compiled: ReadonlyMap<string, Block>;
  reader: string | undefined;
}

interface LoopNames {
  item: boolean;
  previous: boolean;
  blocks: string[];
}

/** What a template may read at the place where it stands. */
export interface Visible {
  inputs: string[];
  /** Those of the inputs that are numbers. */
  numericInputs?: string[];
  /** Nearest first, as are `loops`. */
  levels: Level[];
  loops: LoopNames[];
  with: string[];
  upstream: boolean;
  output: boolean;
  /** In a tool: the names of its parameters, or `any` if its schema does not list them all. */
  args?: string[] | 'any';
  /** Where other names hold than in a workflow's blocks: says why one cannot be read. */
  instead?: (path: string[]) => string | undefined;
}

export const BLOCK_FIELDS = ['output', 'status', 'exit', 'error'];
const ERROR_FIELDS = ['code', 'message', 'exit_code', 'stderr'];
const RUN_FIELDS = ['id', 'workflow_id', 'commit_sha', 'branch', 'source', 'started_at'];
const LOOP_FIELDS = ['item', 'index', 'count', 'previous', 'history', 'parent'];

/** Nothing but what `instead` allows. */
export function seeingOnly(instead: Visible['instead']): Visible {
  return { inputs: [], levels: [], loops: [], with: [], upstream: false, output: false, instead };
}

export function among(name: string | undefined, known: string[], what: string): string | undefined {
  return name === undefined || known.includes(name)
    ? undefined
    : `unknown ${what} "${name}"${orOneOf(name, known)}`;
}

function mayRead(level: Level, id: string): boolean {
  return level.reader === undefined || level.topology.isUpstream(id, level.reader);
}

function blockIds(visible: Visible): string[] {
  return visible.levels.flatMap((level) => level.topology.vertices.map((vertex) => vertex.id));
}

function levelOf(id: string, visible: Visible): Level | undefined {
  return visible.levels.find((level) => level.topology.has(id));
}

function outputFault(block: Block | undefined, name: string | undefined): string | undefined {
  const fields = block?.outputFields;
  return fields && name !== 'size' ? among(name, fields.names, fields.label) : undefined;
}

function blockFault([id, field, member]: string[], visible: Visible): string | undefined {
  if (id === undefined) return undefined;
  const level = levelOf(id, visible);
  if (!level) return `unknown block "${id}"${didYouMean(id, blockIds(visible))}`;
  if (id === level.reader) return `block "${id}" cannot read itself`;
  if (!mayRead(level, id)) return `block "${id}" is not upstream of "${level.reader}"; add it to needs`;
  if (field === 'output') return outputFault(level.compiled.get(id), member);
  return field === 'error'
    ? among(member, ERROR_FIELDS, 'field of an error:')
    : among(field, BLOCK_FIELDS, 'field of a block:');
}

function loopFault([field, ...rest]: string[], [loop, ...outer]: LoopNames[]): string | undefined {
  if (!loop) return 'there is no loop here to read';
  if (field === 'parent') return loopFault(rest, outer);
  if (field === 'item' && !loop.item) return 'loop.item exists only in a loop with "each"';
  if ((field === 'previous' || field === 'history') && !loop.previous)
    return `loop.${field} does not exist in a loop with "parallel"`;
  if (field !== 'previous') return among(field, LOOP_FIELDS, 'field of a loop:');
  return (
    among(rest[0], loop.blocks, 'block of the loop:') ?? among(rest[1], BLOCK_FIELDS, 'field of a block:')
  );
}

/** Says why a name cannot be read here. */
export function referenceFault([root = '', ...rest]: string[], visible: Visible): string | undefined {
  if (visible.instead) return visible.instead([root, ...rest]);
  switch (root) {
    case '':
      return 'a list cannot be written in a template; to test for an empty one, write (list | size) == 0';
    case 'inputs':
      return among(rest[0], visible.inputs, 'input');
    case 'blocks':
      return blockFault(rest, visible);
    case 'with':
      return among(rest[0], visible.with, 'name in with:');
    case 'run':
      return among(rest[0], RUN_FIELDS, 'field of the run:');
    case 'loop':
      return loopFault(rest, visible.loops);
    case 'upstream':
      return visible.upstream ? undefined : 'there is no upstream here: only a block with needs has one';
    case 'args':
      if (!visible.args) return 'only a tool has args';
      return visible.args === 'any' ? undefined : among(rest[0], visible.args, 'parameter');
    case 'secrets':
      return "a secret may stand only in an http block's url, headers and body, and in a shell block's env, as {{ secrets.NAME }} without filters or conditions";
    case 'output':
      return visible.output ? undefined : 'only assert and undo can read output; use blocks.<id>.output';
    default: {
      if (visible.inputs.includes(root)) return `unknown name "${root}"; did you mean "inputs.${root}"?`;
      if (levelOf(root, visible)) return `unknown name "${root}"; did you mean "blocks.${root}.output"?`;
      return among(root, ['inputs', 'blocks', 'upstream', 'with', 'run', 'loop'], 'name');
    }
  }
}

/** The blocks that a reference can reach. `blocks` on its own reaches all that may be read. */
export function blocksRead([root, id]: string[], visible: Visible): string[] {
  if (root !== 'blocks') return [];
  if (id !== undefined) return [id];
  return blockIds(visible).filter((candidate) => {
    const level = levelOf(candidate, visible);
    return level && mayRead(level, candidate);
  });
}
