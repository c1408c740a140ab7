import { Network } from 'lucide-react';
import type { GraphView } from '#contracts';
import { Graph } from '../graph/graph.js';
import { EmptyState } from '../ui/states.js';

export function GraphPane({ graph, isStale }: { graph: GraphView | null; isStale: boolean }) {
  return (
    <div className="graph-pane">
      {graph ? (
        <Graph graph={graph}>{isStale && <span className="badge is-paused">as it last compiled</span>}</Graph>
      ) : (
        <EmptyState icon={Network} title="No graph yet">
          It appears as soon as the workflow compiles.
        </EmptyState>
      )}
    </div>
  );
}
