import { didYouMean } from '../diagnostics/suggest.js';
import type { Edge } from '../plan.js';
import type { YamlValue } from '../yaml/yaml-value.js';

/** A block that is not compiled yet, with its edges. */
export interface Vertex {
  id: string;
  yaml: YamlValue;
  needs: (Edge & { yaml: YamlValue })[];
}

/** Parses a block's `needs`. An edge from an unknown block is reported and left out. */
function readNeeds(block: YamlValue, ids: ReadonlySet<string>): Vertex['needs'] {
  return block
    .get('needs')
    .items()
    .flatMap((yaml) => {
      if (yaml.scalarText === undefined || yaml.value === null) return [];
      const [from = '', ...exit] = yaml.scalarText.split('.');
      if (ids.has(from)) return [{ from, exit: exit.length > 0 ? exit.join('.') : undefined, yaml }];
      const hint = from.includes(',') ? `; write a list: [${yaml.scalarText}]` : didYouMean(from, ids);
      yaml.report('unknown_block', `unknown block "${from}" in needs${hint}`);
      return [];
    });
}

/**
 * The dependency order of one map of blocks. `compileGraph` compiles the blocks in this order, and the reference check
 * uses it to see whether one block is upstream of another.
 */
export class Topology {
  /** In the order written. */
  readonly vertices: Vertex[];
  /**
   * In topological order: each block comes after all that it needs. An edge that closes a cycle is reported and
   * ignored.
   */
  readonly sorted: Vertex[] = [];
  private readonly byId: Map<string, Vertex>;
  /**
   * For each sorted block: its own bit, and the bits of all blocks upstream. This keeps `isUpstream` fast in a long
   * chain.
   */
  private readonly bitsets = new Map<string, { own: bigint; upstream: bigint }>();

  constructor(blocks: YamlValue[]) {
    const ids = new Set(blocks.map((yaml) => yaml.key));
    this.vertices = blocks.map((yaml) => ({ id: yaml.key, yaml, needs: readNeeds(yaml, ids) }));
    this.byId = new Map(this.vertices.map((vertex) => [vertex.id, vertex]));
    for (const vertex of this.vertices) this.visit(vertex);
  }

  has(id: string): boolean {
    return this.byId.has(id);
  }

  /** Whether the block `dependentId` needs the block `id`, directly or through other blocks. */
  isUpstream(id: string, dependentId: string): boolean {
    return ((this.bitsets.get(dependentId)?.upstream ?? 0n) & (this.bitsets.get(id)?.own ?? 0n)) !== 0n;
  }

  /** Searches depth first. It keeps its own stack, as a long chain of blocks would overflow the call stack. */
  private visit(start: Vertex): void {
    if (this.bitsets.has(start.id)) return;
    const stack = [{ vertex: start, nextEdge: 0 }];
    const onStack = new Set([start.id]);
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const edge = top.vertex.needs[top.nextEdge++];
      const needed = edge && this.byId.get(edge.from);
      if (!edge || !needed) {
        this.appendSorted(top.vertex);
        onStack.delete(top.vertex.id);
        stack.pop();
      } else if (onStack.has(needed.id)) {
        const ids = stack.map(({ vertex }) => vertex.id);
        const cycle = [...ids.slice(ids.indexOf(needed.id)), needed.id].join(' -> ');
        edge.yaml.report('cycle', `these blocks need each other: ${cycle}; to repeat work, use a loop block`);
      } else if (!this.bitsets.has(needed.id)) {
        onStack.add(needed.id);
        stack.push({ vertex: needed, nextEdge: 0 });
      }
    }
  }

  private appendSorted(vertex: Vertex): void {
    let upstream = 0n;
    for (const edge of vertex.needs) {
      const needed = this.bitsets.get(edge.from);
      if (needed) upstream |= needed.own | needed.upstream;
    }
    this.bitsets.set(vertex.id, { own: 1n << BigInt(this.sorted.length), upstream });
    this.sorted.push(vertex);
  }
}
