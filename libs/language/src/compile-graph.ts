import type { WorkflowContext } from './blocks/shared/definition.js';
import type { Block } from './blocks/table.js';
import { compileBlock } from './compile-block.js';
import { indexGraph } from './graph-index.js';
import type { Graph } from './plan.js';
import type { Level, Visible } from './references.js';
import type { Site } from './source/site.js';
import { orOneOf } from './suggest.js';
import { Topology, type Vertex } from './topology.js';

function checkExits(vertex: Vertex, compiled: ReadonlyMap<string, Block>): void {
  const taken = new Map<string, string>();
  for (const { from, exit, site } of vertex.needs) {
    const exits = compiled.get(from)?.exits;
    if (exit === undefined || !exits) continue;
    const other = taken.get(from) ?? exit;
    taken.set(from, exit);
    if (exit !== 'error' && !exits.includes(exit)) {
      site.report(
        'unknown_exit',
        `block "${from}" has no exit "${exit}"${orOneOf(exit, [...exits, 'error'])}`,
      );
    } else if (
      other !== exit &&
      [other, exit].every((name) => name !== 'error') &&
      compiled.get(vertex.id)?.join === 'all'
    ) {
      site.report(
        'never_runs',
        `"${vertex.id}" could never run: "${from}" takes only one of ${other} and ${exit}; add join: any`,
      );
    }
  }
}

/** Compiles one map of blocks. `level` is that map as seen from after its last block. */
export async function compileGraph(
  site: Site,
  outer: Visible,
  workflow: WorkflowContext,
): Promise<{ graph: Graph; level: Level }> {
  const topology = new Topology(site.entries());
  const compiled = new Map<string, Block>();
  for (const vertex of topology.sorted) {
    const needs = vertex.needs.map(({ from, exit }) => ({ from, exit }));
    const levels = [{ topology, compiled, reader: vertex.id }, ...outer.levels];
    const block = await compileBlock(vertex.site, needs, { ...outer, levels }, workflow);
    if (block) compiled.set(vertex.id, block);
  }
  for (const vertex of topology.vertices) checkExits(vertex, compiled);

  const graph = indexGraph(topology.vertices.flatMap((vertex) => compiled.get(vertex.id) ?? []));
  return { graph, level: { topology, compiled, reader: undefined } };
}
