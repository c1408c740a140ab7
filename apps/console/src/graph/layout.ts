import { type EdgeLabel, Graph, type GraphLabel, type NodeLabel, layout } from '@dagrejs/dagre';
import type { Scene } from './scene.js';

const CARD = { width: 232, height: 54 };
const GROUP = { padding: 16, leastWidth: 300 };
const LABEL = { characterWidth: 7, padding: 14, height: 18 };

export interface Point {
  x: number;
  y: number;
}
export type Box = Point & { width: number; height: number };

/** All of a scene that bears on where things stand. */
export interface Outline {
  items: { key: string; inside?: Outline }[];
  wires: { id: string; from: string; to: string; exit: string | null }[];
}

export interface Layout {
  width: number;
  height: number;
  boxes: Map<string, Box>;
  routes: Map<string, { points: Point[]; label: Point }>;
}

export function outlineOf({ items, wires }: Scene): Outline {
  return {
    items: items.map(({ card, inside }) => ({ key: card.key, inside: inside && outlineOf(inside) })),
    wires: wires.map(({ id, from, to, exit }) => ({ id, from, to, exit })),
  };
}

function placeInside(whole: Layout, inner: Layout, group: Box): void {
  const shift = <Place extends Point>(place: Place): Place => ({
    ...place,
    x: place.x + group.x + (group.width - inner.width) / 2,
    y: place.y + group.y + CARD.height + GROUP.padding,
  });
  for (const [key, box] of inner.boxes) whole.boxes.set(key, shift(box));
  for (const [id, { points, label }] of inner.routes)
    whole.routes.set(id, { points: points.map(shift), label: shift(label) });
}

/** Top to bottom. What is open is laid out first, and then takes its place as one box. */
export function layOut({ items, wires }: Outline): Layout {
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>({ multigraph: true });
  graph.setGraph({ nodesep: 20, edgesep: 12, ranksep: 36, ranker: 'tight-tree' });
  // Keys are prefixed, as a block may be called `constructor` and dagre keeps them in plain objects.
  const inners = items.map(({ key, inside }) => {
    const inner = inside && layOut(inside);
    const size = inner && {
      width: Math.max(inner.width + 2 * GROUP.padding, GROUP.leastWidth),
      height: CARD.height + inner.height + 2 * GROUP.padding,
    };
    graph.setNode(`:${key}`, size ?? { ...CARD });
    return inner;
  });
  for (const { id, from, to, exit } of wires) {
    const label: EdgeLabel = exit
      ? { width: exit.length * LABEL.characterWidth + LABEL.padding, height: LABEL.height, labelpos: 'c' }
      : {};
    graph.setEdge(`:${from}`, `:${to}`, label, id);
  }
  layout(graph);

  const { width = 0, height = 0 } = graph.graph();
  const whole: Layout = { width, height, boxes: new Map(), routes: new Map() };
  for (const [index, { key }] of items.entries()) {
    const { x = 0, y = 0, ...size } = graph.node(`:${key}`);
    const box = { x: x - size.width / 2, y: y - size.height / 2, width: size.width, height: size.height };
    whole.boxes.set(key, box);
    const inner = inners[index];
    if (inner) placeInside(whole, inner, box);
  }
  for (const { id, from, to } of wires) {
    const [start, end] = [whole.boxes.get(from), whole.boxes.get(to)];
    const { points = [], x = 0, y = 0 } = graph.edge(`:${from}`, `:${to}`, id);
    if (!start || !end) continue;
    // Between neighbouring rows one curve is calmer than a bend through dagre's middle point.
    const between = points.length > 3 || x !== 0 ? points.slice(1, -1) : [];
    whole.routes.set(id, {
      points: [
        { x: start.x + start.width / 2, y: start.y + start.height },
        ...between,
        { x: end.x + end.width / 2, y: end.y },
      ],
      label: { x, y },
    });
  }
  return whole;
}
