import { type EdgeLabel, Graph, type GraphLabel, type NodeLabel, layout } from '@dagrejs/dagre';

const GAP = { across: 20, down: 36 };
const LABEL = { characterWidth: 7, padding: 14, height: 18 };
/**
 * dagre makes a node of its own for each row that a wire passes. With a wire from the first block to each of a
 * chain of 500 it takes 45 s, and a chain of 5,000 overflows its stack.
 */
const MOST_FOR_DAGRE = 600;

export interface Point {
  x: number;
  y: number;
}
export interface Size {
  width: number;
  height: number;
}
export interface Joint {
  id: string;
  from: string;
  to: string;
  exit: string | null;
}

interface Arrangement extends Size {
  centres: Map<string, Point>;
  /** For the wires that do not go straight from box to box. */
  bends: Map<string, { points: Point[]; label: Point }>;
}

export function labelSize(exit: string): Size {
  return { width: exit.length * LABEL.characterWidth + LABEL.padding, height: LABEL.height };
}

/** Each box's row: one below the lowest that it needs. */
function rowsOf(keys: string[], joints: Joint[]): Map<string, { row: number; needs: string[] }> {
  const places = new Map(
    keys.map((key) => [
      key,
      { key, row: 0, needs: new Array<string>(), settled: 0, next: new Array<string>() },
    ]),
  );
  for (const { from, to } of joints) {
    places.get(from)?.next.push(to);
    places.get(to)?.needs.push(from);
  }
  const ready = [...places.values()].filter(({ needs }) => needs.length === 0);
  for (const { row, next } of ready) {
    for (const place of next.flatMap((key) => places.get(key) ?? [])) {
      place.row = Math.max(place.row, row + 1);
      if (++place.settled === place.needs.length) ready.push(place);
    }
  }
  return new Map(ready.map((place) => [place.key, place]));
}

/** In linear time, or nearly: centred rows, each box near those that it needs. Wires may pass under boxes. */
function inRows(sizes: Map<string, Size>, places: ReturnType<typeof rowsOf>): Arrangement {
  const rows: (Size & { key: string; needs: string[] })[][] = [];
  for (const [key, size] of sizes) {
    const { row = 0, needs = [] } = places.get(key) ?? {};
    (rows[row] ??= []).push({ ...size, key, needs });
  }
  const widthOf = (row: Size[]): number =>
    row.reduce((sum, box) => sum + box.width + GAP.across, -GAP.across);
  const width = Math.max(...rows.map(widthOf));
  const centres = new Map<string, Point>();
  const pull = (needs: string[]): number =>
    needs.reduce((sum, key) => sum + (centres.get(key)?.x ?? 0), 0) / Math.max(1, needs.length);

  let top = 0;
  for (const row of rows) {
    let left = (width - widthOf(row)) / 2;
    for (const box of row.toSorted((a, b) => pull(a.needs) - pull(b.needs))) {
      centres.set(box.key, { x: left + box.width / 2, y: top + box.height / 2 });
      left += box.width + GAP.across;
    }
    top += Math.max(...row.map((box) => box.height)) + GAP.down + LABEL.height;
  }
  return { width, height: top - GAP.down - LABEL.height, centres, bends: new Map() };
}

function byDagre(sizes: Map<string, Size>, joints: Joint[]): Arrangement {
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>({ multigraph: true });
  graph.setGraph({ nodesep: GAP.across, edgesep: 12, ranksep: GAP.down, ranker: 'tight-tree' });
  // Keys are prefixed, as a block may be called `constructor` and dagre keeps them in plain objects.
  for (const [key, size] of sizes) graph.setNode(`:${key}`, { ...size });
  for (const { id, from, to, exit } of joints)
    graph.setEdge(`:${from}`, `:${to}`, exit ? { ...labelSize(exit), labelpos: 'c' } : {}, id);
  layout(graph);

  const { width = 0, height = 0 } = graph.graph();
  const arrangement: Arrangement = { width, height, centres: new Map(), bends: new Map() };
  for (const key of sizes.keys()) {
    const { x = 0, y = 0 } = graph.node(`:${key}`);
    arrangement.centres.set(key, { x, y });
  }
  for (const { id, from, to, exit } of joints) {
    const { points = [], x = 0, y = 0 } = graph.edge(`:${from}`, `:${to}`, id);
    // Between neighbouring rows one curve is calmer than a bend through dagre's middle point.
    if (points.length > 3 || exit)
      arrangement.bends.set(id, { points: points.slice(1, -1), label: { x, y } });
  }
  return arrangement;
}

/** Places boxes from top to bottom, each below those that it needs. */
export function arrange(sizes: Map<string, Size>, joints: Joint[]): Arrangement {
  const places = rowsOf([...sizes.keys()], joints);
  const rowOf = (key: string): number => places.get(key)?.row ?? 0;
  const work = joints.reduce((sum, { from, to }) => sum + rowOf(to) - rowOf(from), sizes.size);
  return work <= MOST_FOR_DAGRE ? byDagre(sizes, joints) : inRows(sizes, places);
}
