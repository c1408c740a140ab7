import { type EdgeLabel, Graph, type GraphLabel, type NodeLabel, layout } from '@dagrejs/dagre';

const GAP = { horizontal: 20, vertical: 36 };
const LABEL = { characterWidth: 7, padding: 14, height: 18 };
/**
 * dagre adds a dummy node for each row that an edge passes. With an edge from the first block to each of a chain of
 * 500 it takes 45 s, and a chain of 5,000 overflows its stack.
 */
const MAX_DAGRE_NODES = 600;

export interface Point {
  x: number;
  y: number;
}
export interface Size {
  width: number;
  height: number;
}
export interface LayoutEdge {
  id: string;
  from: string;
  to: string;
  exit: string | null;
}

interface Arrangement extends Size {
  centres: Map<string, Point>;
  /** The routes of the edges that do not go straight from box to box. */
  bends: Map<string, { points: Point[]; label: Point }>;
}

export function labelSize(exit: string): Size {
  return { width: exit.length * LABEL.characterWidth + LABEL.padding, height: LABEL.height };
}

/** Assigns each box to the row below the lowest box that it needs. */
function assignRows(keys: string[], edges: LayoutEdge[]): Map<string, { row: number; needs: string[] }> {
  const ranks = new Map(
    keys.map((key) => [
      key,
      { key, row: 0, needs: new Array<string>(), rankedNeeds: 0, next: new Array<string>() },
    ]),
  );
  for (const { from, to } of edges) {
    ranks.get(from)?.next.push(to);
    ranks.get(to)?.needs.push(from);
  }
  const ready = [...ranks.values()].filter(({ needs }) => needs.length === 0);
  for (const { row, next } of ready) {
    for (const rank of next.flatMap((key) => ranks.get(key) ?? [])) {
      rank.row = Math.max(rank.row, row + 1);
      if (++rank.rankedNeeds === rank.needs.length) ready.push(rank);
    }
  }
  return new Map(ready.map((rank) => [rank.key, rank]));
}

/**
 * The fallback for large graphs, in nearly linear time: centred rows, with each box near the boxes that it needs.
 * Edges may pass under boxes.
 */
function arrangeInRows(sizes: Map<string, Size>, ranks: ReturnType<typeof assignRows>): Arrangement {
  const rows: (Size & { key: string; needs: string[] })[][] = [];
  for (const [key, size] of sizes) {
    const { row = 0, needs = [] } = ranks.get(key) ?? {};
    (rows[row] ??= []).push({ ...size, key, needs });
  }
  const widthOf = (row: Size[]): number =>
    row.reduce((sum, box) => sum + box.width + GAP.horizontal, -GAP.horizontal);
  const width = Math.max(...rows.map(widthOf));
  const centres = new Map<string, Point>();
  const meanX = (needs: string[]): number =>
    needs.reduce((sum, key) => sum + (centres.get(key)?.x ?? 0), 0) / Math.max(1, needs.length);

  let top = 0;
  for (const row of rows) {
    let left = (width - widthOf(row)) / 2;
    for (const box of row.toSorted((a, b) => meanX(a.needs) - meanX(b.needs))) {
      centres.set(box.key, { x: left + box.width / 2, y: top + box.height / 2 });
      left += box.width + GAP.horizontal;
    }
    top += Math.max(...row.map((box) => box.height)) + GAP.vertical + LABEL.height;
  }
  return { width, height: top - GAP.vertical - LABEL.height, centres, bends: new Map() };
}

function arrangeWithDagre(sizes: Map<string, Size>, edges: LayoutEdge[]): Arrangement {
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>({ multigraph: true });
  graph.setGraph({ nodesep: GAP.horizontal, edgesep: 12, ranksep: GAP.vertical, ranker: 'tight-tree' });
  // Keys are prefixed, as a block may be called `constructor` and dagre keeps them in plain objects.
  for (const [key, size] of sizes) graph.setNode(`:${key}`, { ...size });
  for (const { id, from, to, exit } of edges)
    graph.setEdge(`:${from}`, `:${to}`, exit ? { ...labelSize(exit), labelpos: 'c' } : {}, id);
  layout(graph);

  const { width = 0, height = 0 } = graph.graph();
  const arrangement: Arrangement = { width, height, centres: new Map(), bends: new Map() };
  for (const key of sizes.keys()) {
    const { x = 0, y = 0 } = graph.node(`:${key}`);
    arrangement.centres.set(key, { x, y });
  }
  for (const { id, from, to, exit } of edges) {
    const { points = [], x = 0, y = 0 } = graph.edge(`:${from}`, `:${to}`, id);
    // Between neighbouring rows one curve looks smoother than a bend through dagre's middle point.
    if (points.length > 3 || exit)
      arrangement.bends.set(id, { points: points.slice(1, -1), label: { x, y } });
  }
  return arrangement;
}

/** Places boxes from top to bottom, each below the boxes that it needs. */
export function arrange(sizes: Map<string, Size>, edges: LayoutEdge[]): Arrangement {
  const ranks = assignRows([...sizes.keys()], edges);
  const rowOf = (key: string): number => ranks.get(key)?.row ?? 0;
  const dagreNodeCount = edges.reduce((sum, { from, to }) => sum + rowOf(to) - rowOf(from), sizes.size);
  return dagreNodeCount <= MAX_DAGRE_NODES ? arrangeWithDagre(sizes, edges) : arrangeInRows(sizes, ranks);
}
