import type { GraphView } from '#contracts';
import type { Graph } from '../plan.js';

/** Flattens a graph, with the blocks inside its loops and dispatches, into the plain data that the console draws. */
export function toGraphView(root: Graph): GraphView {
  const view: GraphView = { blocks: [], edges: [] };
  const visit = (graph: Graph, parent: string | null, qualifyId: (id: string) => string): void => {
    for (const block of graph.blocks.values()) {
      const id = qualifyId(block.id);
      view.blocks.push({
        id,
        type: block.type,
        description: block.description ?? null,
        exits: block.exits,
        parent,
      });
      for (const edge of block.needs)
        view.edges.push({ from: qualifyId(edge.from), to: id, exit: edge.exit ?? null });
      if (block.type === 'loop') visit(block.graph, id, (inner) => `${id}.${inner}`);
      if (block.type === 'dispatch') visit(block.graph, id, (branch) => `${id}[${branch}]`);
    }
  };
  visit(root, null, (id) => id);
  return view;
}
