import type { Block } from './blocks/table.js';
import type { Graph } from './plan.js';

/** Indexes the edges, so that a step of the engine touches only the block's own. */
export function indexGraph(list: Block[]): Graph {
  const blocks = new Map(list.map((block) => [block.id, block]));
  const dependents = new Map(list.map((block): [string, Block[]] => [block.id, []]));
  const handledRefusals = new Set<string>();
  for (const block of list) {
    for (const id of block.neededBlocks) dependents.get(id)?.push(block);
    for (const { from, exit } of block.needs) {
      if (exit !== undefined && exit === blocks.get(from)?.failureExit?.exit) handledRefusals.add(from);
    }
  }
  return {
    blocks,
    dependents,
    handledFailureExits: handledRefusals,
    roots: list.filter((block) => block.needs.length === 0),
  };
}
