import { expect, test } from 'vitest';
import { layOut } from './layout.js';

function structure(count, needsOf, prefix = 'b') {
  const indexes = Array.from({ length: count }, (_, index) => index);
  return {
    items: indexes.map((index) => ({ key: prefix + index })),
    edges: indexes.flatMap((to) =>
      needsOf(to).map((from) => ({
        id: `${prefix}${from}-${to}`,
        from: prefix + from,
        to: prefix + to,
        exit: null,
      })),
    ),
  };
}

const chain = (index) => (index > 0 ? [index - 1] : []);
const tree = (index) => (index > 0 ? [Math.floor((index - 1) / 3)] : []);

test.each([
  ['a small tree', structure(20, tree)],
  ['a large tree', structure(1000, tree)],
  ['a chain written from its end', structure(400, (index) => (index < 399 ? [index + 1] : []))],
  [
    'a chain whose blocks all need the first',
    structure(500, (index) => (index > 1 ? [0, index - 1] : chain(index))),
  ],
  ['a chain of as many blocks as a workflow may have', structure(5000, chain)],
])('in %s every edge points down, and no boxes overlap', (_shape, graph) => {
  const { boxes, routes } = layOut(graph);
  expect([boxes.size, routes.size]).toEqual([graph.items.length, graph.edges.length]);
  expect([...routes.values()].filter(({ points }) => !(points[0].y < points.at(-1).y))).toEqual([]);
  const ordered = [...boxes.values()].toSorted((a, b) => a.y - b.y || a.x - b.x);
  const overlapping = ordered.slice(1).filter((box, index) => {
    const before = ordered[index];
    return box.y === before.y ? box.x < before.x + before.width : box.y < before.y + before.height;
  });
  expect(overlapping).toEqual([]);
});

test("a group's boxes lie within it", () => {
  const { boxes } = layOut({ items: [{ key: 'constructor', inside: structure(5, tree) }], edges: [] });
  const group = boxes.get('constructor');
  const within = [...boxes.values()].filter(
    ({ x, y, width, height }) =>
      x > group.x && y > group.y && x + width < group.x + group.width && y + height < group.y + group.height,
  );
  expect(within).toHaveLength(5);
});
