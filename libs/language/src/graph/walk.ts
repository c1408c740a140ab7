import type { Block } from '../blocks/table.js';
import type { Graph, Plan, ToolChoice } from '../plan.js';

/** The tools that a block offers to its model. */
export function toolsOf(block: Block): ToolChoice[] {
  return 'call' in block ? block.call.tools : [];
}

/** Yields every block of one workflow, including branches, loop bodies, undos and the tools that its blocks list. */
export function* allBlocks(graph: Graph): Generator<Block> {
  for (const block of graph.blocks.values()) {
    yield block;
    if ('graph' in block) yield* allBlocks(block.graph);
    for (const tool of toolsOf(block)) if (tool.kind === 'own') yield tool.block;
    if (block.undo) yield* allBlocks(block.undo);
  }
}

/** Returns a plan and the plans of all the workflows that it calls, directly or indirectly, without duplicates. */
export function allPlans(root: Plan): Plan[] {
  const plans = new Set([root]);
  for (const plan of plans) {
    for (const block of allBlocks(plan.graph)) if (block.type === 'workflow') plans.add(block.plan);
  }
  return [...plans];
}
