import { type Joint, type Point, type Size, arrange } from './arrange.js';
import type { Scene } from './scene.js';

export const CARD = { width: 232, height: 54 };
const GROUP = { padding: 16, leastWidth: 300 };

export type Box = Point & Size;

/** All of a scene that bears on where things stand. */
export interface Outline {
  items: { key: string; inside?: Outline }[];
  wires: Joint[];
}

export interface Layout extends Size {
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

function sizeAround(inner: Layout | undefined): Size {
  if (!inner) return CARD;
  return {
    width: Math.max(inner.width + 2 * GROUP.padding, GROUP.leastWidth),
    height: CARD.height + inner.height + 2 * GROUP.padding,
  };
}

/** What is open is laid out first, and then takes its place as one box. */
export function layOut({ items, wires }: Outline): Layout {
  const inners = new Map(items.map(({ key, inside }) => [key, inside && layOut(inside)]));
  const sizes = new Map(items.map(({ key }) => [key, sizeAround(inners.get(key))]));
  const { width, height, centres, bends } = arrange(sizes, wires);

  const whole: Layout = { width, height, boxes: new Map(), routes: new Map() };
  for (const [key, size] of sizes) {
    const { x = 0, y = 0 } = centres.get(key) ?? {};
    const box = { ...size, x: x - size.width / 2, y: y - size.height / 2 };
    whole.boxes.set(key, box);
    const inner = inners.get(key);
    if (inner) placeInside(whole, inner, box);
  }
  for (const { id, from, to } of wires) {
    const [above, below] = [whole.boxes.get(from), whole.boxes.get(to)];
    if (!above || !below) continue;
    const start = { x: above.x + above.width / 2, y: above.y + above.height };
    const end = { x: below.x + below.width / 2, y: below.y };
    const { points = [], label = { x: (start.x + end.x) / 2, y: (start.y + end.y) / 2 } } =
      bends.get(id) ?? {};
    whole.routes.set(id, { points: [start, ...points, end], label });
  }
  return whole;
}
