import { type LayoutEdge, type Point, type Size, arrange } from './arrange.js';
import type { GraphModel } from './graph-model.js';

export const CARD = { width: 232, height: 54 };
const GROUP = { padding: 16, minWidth: 300 };

export type Box = Point & Size;

/** The part of a graph model that determines the layout. */
export interface GraphStructure {
  items: { key: string; inside?: GraphStructure }[];
  edges: LayoutEdge[];
}

export interface Layout extends Size {
  boxes: Map<string, Box>;
  routes: Map<string, { points: Point[]; label: Point }>;
}

export function structureOf({ items, edges }: GraphModel): GraphStructure {
  return {
    items: items.map(({ card, inside }) => ({ key: card.key, inside: inside && structureOf(inside) })),
    edges: edges.map(({ id, from, to, exit }) => ({ id, from, to, exit })),
  };
}

function placeInside(layout: Layout, inner: Layout, group: Box): void {
  const shift = <Place extends Point>(place: Place): Place => ({
    ...place,
    x: place.x + group.x + (group.width - inner.width) / 2,
    y: place.y + group.y + CARD.height + GROUP.padding,
  });
  for (const [key, box] of inner.boxes) layout.boxes.set(key, shift(box));
  for (const [id, { points, label }] of inner.routes)
    layout.routes.set(id, { points: points.map(shift), label: shift(label) });
}

function sizeAround(inner: Layout | undefined): Size {
  if (!inner) return CARD;
  return {
    width: Math.max(inner.width + 2 * GROUP.padding, GROUP.minWidth),
    height: CARD.height + inner.height + 2 * GROUP.padding,
  };
}

/** Computes all positions. The inside of an expanded group is laid out first, and then placed as one box. */
export function layOut({ items, edges }: GraphStructure): Layout {
  const innerLayouts = new Map(items.map(({ key, inside }) => [key, inside && layOut(inside)]));
  const sizes = new Map(items.map(({ key }) => [key, sizeAround(innerLayouts.get(key))]));
  const { width, height, centres, bends } = arrange(sizes, edges);

  const layout: Layout = { width, height, boxes: new Map(), routes: new Map() };
  for (const [key, size] of sizes) {
    const { x = 0, y = 0 } = centres.get(key) ?? {};
    const box = { ...size, x: x - size.width / 2, y: y - size.height / 2 };
    layout.boxes.set(key, box);
    const inner = innerLayouts.get(key);
    if (inner) placeInside(layout, inner, box);
  }
  for (const { id, from, to } of edges) {
    const [above, below] = [layout.boxes.get(from), layout.boxes.get(to)];
    if (!above || !below) continue;
    const start = { x: above.x + above.width / 2, y: above.y + above.height };
    const end = { x: below.x + below.width / 2, y: below.y };
    const { points = [], label = { x: (start.x + end.x) / 2, y: (start.y + end.y) / 2 } } =
      bends.get(id) ?? {};
    layout.routes.set(id, { points: [start, ...points, end], label });
  }
  return layout;
}
