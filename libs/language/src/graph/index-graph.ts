import type { Block } from '../blocks/table.js';
import type { Graph } from '../plan.js';

/**
 * Builds a graph from its blocks. The edges are indexed, so that the engine need not search for a block's dependents.
 */
export function indexGraph(list: Block[]): Graph {
  const blocks = new Map(list.map((block) => [block.id, block]));
  const dependents = new Map(list.map((block): [string, Block[]] => [block.id, []]));
  const handledFailureExits = new Set<string>();
  for (const block of list) {
    for (const id of block.neededBlocks) dependents.get(id)?.push(block);
    for (const { from, exit } of block.needs) {
      if (exit !== undefined && exit === blocks.get(from)?.failureExit?.exit) handledFailureExits.add(from);
    }
  }
  return { blocks, dependents, handledFailureExits, roots: list.filter((block) => block.needs.length === 0) };
}
