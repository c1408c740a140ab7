import type { Block } from './blocks/table.js';
import type { Graph, Plan, ToolChoice } from './plan.js';

/** The tools that a block offers to its model. */
export function toolsOf(block: Block): ToolChoice[] {
  return 'call' in block ? block.call.tools : [];
}

/** Every block of one workflow: also branches, the insides of loops, undos, and the tools that they list. */
export function* allBlocks(graph: Graph): Generator<Block> {
  for (const block of graph.blocks.values()) {
    yield block;
    if ('graph' in block) yield* allBlocks(block.graph);
    for (const tool of toolsOf(block)) if (tool.kind === 'own') yield tool.block;
    if (block.undo) yield* allBlocks(block.undo);
  }
}

/** A plan and every plan below it, each once. */
export function allPlans(root: Plan): Plan[] {
  const plans = new Set([root]);
  for (const plan of plans) {
    for (const block of allBlocks(plan.graph)) if (block.type === 'workflow') plans.add(block.plan);
  }
  return [...plans];
}
