import type { Edge } from './plan.js';
import type { Site } from './source/site.js';
import { didYouMean } from './suggest.js';

export interface Vertex {
  id: string;
  site: Site;
  needs: (Edge & { site: Site })[];
}

function readNeeds(block: Site, ids: ReadonlySet<string>): Vertex['needs'] {
  return block
    .get('needs')
    .items()
    .flatMap((site) => {
      if (site.written === undefined || site.value === null) return [];
      const [from = '', ...exit] = site.written.split('.');
      if (ids.has(from)) return [{ from, exit: exit.length > 0 ? exit.join('.') : undefined, site }];
      const advice = from.includes(',') ? `; write a list: [${site.written}]` : didYouMean(from, ids);
      site.report('unknown_block', `unknown block "${from}" in needs${advice}`);
      return [];
    });
}

/** Which block stands behind which, in one map of blocks. */
export class Topology {
  /** In the order written. */
  readonly vertices: Vertex[];
  /** Each after all that it needs. The edge that closes a cycle is reported and left out. */
  readonly sorted: Vertex[] = [];
  private readonly byId: Map<string, Vertex>;
  /** A bit for each block, so that the check stays quick in a long chain. */
  private readonly bits = new Map<string, { own: bigint; upstream: bigint }>();

  constructor(blocks: Site[]) {
    const ids = new Set(blocks.map((site) => site.key));
    this.vertices = blocks.map((site) => ({ id: site.key, site, needs: readNeeds(site, ids) }));
    this.byId = new Map(this.vertices.map((vertex) => [vertex.id, vertex]));
    for (const vertex of this.vertices) this.visit(vertex);
  }

  has(id: string): boolean {
    return this.byId.has(id);
  }

  isUpstream(id: string, of: string): boolean {
    return ((this.bits.get(of)?.upstream ?? 0n) & (this.bits.get(id)?.own ?? 0n)) !== 0n;
  }

  private visit(start: Vertex): void {
    const path = this.bits.has(start.id) ? [] : [{ vertex: start, next: 0 }];
    const onPath = new Set([start.id]);
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const edge = top.vertex.needs[top.next++];
      const needed = edge && this.byId.get(edge.from);
      if (!edge || !needed) {
        this.place(top.vertex);
        onPath.delete(top.vertex.id);
        path.pop();
      } else if (onPath.has(needed.id)) {
        const ids = path.map((step) => step.vertex.id);
        const cycle = [...ids.slice(ids.indexOf(needed.id)), needed.id].join(' -> ');
        edge.site.report('cycle', `these blocks need each other: ${cycle}; to repeat work, use a loop block`);
      } else if (!this.bits.has(needed.id)) {
        onPath.add(needed.id);
        path.push({ vertex: needed, next: 0 });
      }
    }
  }

  private place(vertex: Vertex): void {
    let upstream = 0n;
    for (const edge of vertex.needs) {
      const needed = this.bits.get(edge.from);
      if (needed) upstream |= needed.own | needed.upstream;
    }
    this.bits.set(vertex.id, { own: 1n << BigInt(this.sorted.length), upstream });
    this.sorted.push(vertex);
  }
}
