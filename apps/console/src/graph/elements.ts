import { type Edge, type Node, Position } from '@xyflow/react';
import { useMemo } from 'react';
import type { Point } from './arrange.js';
import { type Box, type Layout, layOut, outlineOf } from './layout.js';
import type { Card, Scene, Wire } from './scene.js';

export type CardNode = Node<Card, 'card'>;
export type WireEdge = Edge<Pick<Wire, 'exit' | 'state'> & { points: Point[]; label: Point }, 'wire'>;

/** An open group lies under the wires, and they under the cards. */
const LAYERS = { group: 0, wire: 1, card: 2 };

function toNode(card: Card, { x, y, width, height }: Box): CardNode {
  return {
    id: card.key,
    type: 'card',
    data: card,
    position: { x, y },
    width,
    height,
    zIndex: card.isOpen ? LAYERS.group : LAYERS.card,
    // With these React Flow need not measure a node, and so need not draw one that is out of view.
    measured: { width, height },
    handles: [
      { type: 'target', position: Position.Top, x: width / 2, y: 0 },
      { type: 'source', position: Position.Bottom, x: width / 2, y: height },
    ],
  };
}

function isSame(a: Record<string, unknown>, b: Record<string, unknown>): boolean {
  return Object.keys(a).every((key) => a[key] === b[key]);
}

/** React Flow's nodes and edges for one layout. It draws again only those that are new objects. */
class Elements {
  nodes: CardNode[] = [];
  edges: WireEdge[] = [];
  private readonly knownNodes = new Map<string, CardNode>();
  private readonly knownEdges = new Map<string, WireEdge>();

  constructor(readonly layout: Layout) {}

  /** Gives whether anything has changed. */
  private take({ items, wires }: Scene): boolean {
    let hasChanged = false;
    for (const { card, inside } of items) {
      const known = this.knownNodes.get(card.key);
      const box = this.layout.boxes.get(card.key);
      if (box && !(known && isSame(card, known.data))) {
        this.knownNodes.set(card.key, toNode(card, box));
        hasChanged = true;
      }
      if (inside && this.take(inside)) hasChanged = true;
    }
    for (const { id, from, to, exit, state } of wires) {
      const route = this.layout.routes.get(id);
      if (!route || this.knownEdges.get(id)?.data?.state === state) continue;
      this.knownEdges.set(id, {
        id,
        type: 'wire',
        source: from,
        target: to,
        zIndex: LAYERS.wire,
        ariaLabel: `${from}${exit ? `, on ${exit},` : ''} leads to ${to}`,
        data: { ...route, exit, state },
      });
      hasChanged = true;
    }
    return hasChanged;
  }

  show(scene: Scene): this {
    if (this.take(scene)) {
      this.nodes = [...this.knownNodes.values()];
      this.edges = [...this.knownEdges.values()];
    }
    return this;
  }
}

/** Lays the scene out again only when its outline has changed. */
export function useElements(scene: Scene): Pick<Elements, 'nodes' | 'edges' | 'layout'> {
  const outline = JSON.stringify(outlineOf(scene));
  return useMemo(() => new Elements(layOut(JSON.parse(outline))), [outline]).show(scene);
}
