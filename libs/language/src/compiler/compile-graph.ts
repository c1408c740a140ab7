import type { WorkflowContext } from '../blocks/shared/definition.js';
import type { Block } from '../blocks/table.js';
import { didYouMeanOrList } from '../diagnostics/suggest.js';
import { indexGraph } from '../graph/index-graph.js';
import { Topology, type Vertex } from '../graph/topology.js';
import type { Graph } from '../plan.js';
import type { BlockScope, VisibleNames } from '../templates/references.js';
import type { YamlValue } from '../yaml/yaml-value.js';
import { compileBlock } from './compile-block.js';

/** Reports an edge to an exit that does not exist, and a block that needs two exits of which only one can be taken. */
function checkExits(vertex: Vertex, compiled: ReadonlyMap<string, Block>): void {
  const lastExitByBlock = new Map<string, string>();
  for (const { from, exit, yaml } of vertex.needs) {
    const exits = compiled.get(from)?.exits;
    if (exit === undefined || !exits) continue;
    const other = lastExitByBlock.get(from) ?? exit;
    lastExitByBlock.set(from, exit);
    const areExclusive = other !== exit && other !== 'error' && exit !== 'error';
    if (exit !== 'error' && !exits.includes(exit)) {
      yaml.report(
        'unknown_exit',
        `block "${from}" has no exit "${exit}"${didYouMeanOrList(exit, [...exits, 'error'])}`,
      );
    } else if (areExclusive && compiled.get(vertex.id)?.join === 'all') {
      yaml.report(
        'never_runs',
        `"${vertex.id}" could never run: "${from}" takes only one of ${other} and ${exit}; add join: any`,
      );
    }
  }
}

/**
 * Compiles one map of blocks, in dependency order. The returned `blockScope` is for templates that are rendered after
 * all these blocks, and so may read any of them.
 */
export async function compileGraph(
  yaml: YamlValue,
  outer: VisibleNames,
  workflow: WorkflowContext,
): Promise<{ graph: Graph; blockScope: BlockScope }> {
  const topology = new Topology(yaml.entries());
  const compiled = new Map<string, Block>();
  for (const vertex of topology.sorted) {
    const needs = vertex.needs.map(({ from, exit }) => ({ from, exit }));
    const blockScopes: BlockScope[] = [{ topology, compiled, readerId: vertex.id }, ...outer.blockScopes];
    const block = await compileBlock(vertex.yaml, needs, { ...outer, blockScopes }, workflow);
    if (block) compiled.set(vertex.id, block);
  }
  for (const vertex of topology.vertices) checkExits(vertex, compiled);

  const graph = indexGraph(topology.vertices.flatMap((vertex) => compiled.get(vertex.id) ?? []));
  return { graph, blockScope: { topology, compiled, readerId: undefined } };
}
