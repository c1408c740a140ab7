import { type Edge, type Node, Position } from '@xyflow/react';
import { useMemo } from 'react';
import type { Point } from './arrange.js';
import { type Box, type Layout, layOut, structureOf } from './layout.js';
import type { Card, GraphModel, GraphEdge } from './graph-model.js';

export type CardNode = Node<Card, 'card'>;
export type FlowEdge = Edge<Pick<GraphEdge, 'exit' | 'state'> & { points: Point[]; label: Point }, 'edge'>;

/** The z-indexes: an expanded group lies under the edges, and the edges under the cards. */
const LAYERS = { group: 0, edge: 1, card: 2 };

function toNode(card: Card, { x, y, width, height }: Box): CardNode {
  return {
    id: card.key,
    type: 'card',
    data: card,
    position: { x, y },
    width,
    height,
    zIndex: card.isOpen ? LAYERS.group : LAYERS.card,
    // Given the size and the handles, React Flow need not measure a node, and so need not draw one that is out of view.
    measured: { width, height },
    handles: [
      { type: 'target', position: Position.Top, x: width / 2, y: 0 },
      { type: 'source', position: Position.Bottom, x: width / 2, y: height },
    ],
  };
}

function isShallowEqual(a: Record<string, unknown>, b: Record<string, unknown>): boolean {
  return Object.keys(a).every((key) => a[key] === b[key]);
}

/** Caches React Flow's nodes and edges for one layout, as React Flow renders again only those that are new objects. */
class FlowElements {
  nodes: CardNode[] = [];
  edges: FlowEdge[] = [];
  private readonly cachedNodes = new Map<string, CardNode>();
  private readonly cachedEdges = new Map<string, FlowEdge>();

  constructor(readonly layout: Layout) {}

  /** Replaces the nodes and edges that have changed, and returns whether there were any. */
  private updateCache({ items, edges }: GraphModel): boolean {
    let hasChanged = false;
    for (const { card, inside } of items) {
      const cached = this.cachedNodes.get(card.key);
      const box = this.layout.boxes.get(card.key);
      if (box && !(cached && isShallowEqual(card, cached.data))) {
        this.cachedNodes.set(card.key, toNode(card, box));
        hasChanged = true;
      }
      if (inside && this.updateCache(inside)) hasChanged = true;
    }
    for (const { id, from, to, exit, state } of edges) {
      const route = this.layout.routes.get(id);
      if (!route || this.cachedEdges.get(id)?.data?.state === state) continue;
      this.cachedEdges.set(id, {
        id,
        type: 'edge',
        source: from,
        target: to,
        zIndex: LAYERS.edge,
        ariaLabel: `${from}${exit ? `, on ${exit},` : ''} leads to ${to}`,
        data: { ...route, exit, state },
      });
      hasChanged = true;
    }
    return hasChanged;
  }

  update(model: GraphModel): this {
    if (this.updateCache(model)) {
      this.nodes = [...this.cachedNodes.values()];
      this.edges = [...this.cachedEdges.values()];
    }
    return this;
  }
}

/** Returns React Flow's nodes and edges for a model. The layout is computed again only when the structure changes. */
export function useFlowElements(model: GraphModel): Pick<FlowElements, 'nodes' | 'edges' | 'layout'> {
  const structure = JSON.stringify(structureOf(model));
  return useMemo(() => new FlowElements(layOut(JSON.parse(structure))), [structure]).update(model);
}
