import '@xyflow/react/dist/base.css';
import './graph.css';
import { MiniMap, Panel, ReactFlow, ReactFlowProvider, useReactFlow, useViewportStore } from '@xyflow/react';
import { Maximize, Minus, Plus } from 'lucide-react';
import { type FocusEvent, type ReactNode, useEffect, useEffectEvent, useMemo, useState } from 'react';
import type { GraphView } from '#contracts';
import type { NodeAddress, RunData } from '../run/run-data.js';
import { Button } from '../ui/button.js';
import { ZOOM, useViewportControl } from './viewport-control.js';
import { CardActionsContext, CardView } from './card-view.js';
import { type CardNode, useFlowElements } from './flow-elements.js';
import { type Card, type GraphViewState, buildGraphModel } from './graph-model.js';
import { EdgeView } from './edge-view.js';

const NODE_TYPES = { card: CardView };
const EDGE_TYPES = { edge: EdgeView };
const NO_RUN_DATA = new Map<string, RunData>();
const DEFAULT_CHOICES: Pick<GraphViewState, 'collapsed' | 'passes'> = {
  collapsed: new Set(),
  passes: new Map(),
};
/** Up to this many, even the cards that are out of view are rendered, so that Tab reaches each. */
const MAX_NODES_WITHOUT_CULLING = 100;
/** Below this zoom no text can be read, and cards are drawn as plain boxes. */
const FAR_ZOOM = 0.3;

interface Props {
  graph: GraphView;
  run?: {
    runData: RunData;
    runDataById: ReadonlyMap<string, RunData>;
    selected: NodeAddress | undefined;
    /** Is incremented to bring the selected node into view. */
    jumps: number;
    select: (address: NodeAddress) => void;
    toggleChild: (runId: string) => void;
  };
  children?: ReactNode;
}

function minimapClass({ data }: CardNode): string {
  return `is-${data.status ?? 'block'} ${data.isOpen ? 'open' : ''}`;
}

function Canvas({ graph, run, children }: Props) {
  const { runData, runDataById = NO_RUN_DATA, selected, jumps, select, toggleChild } = run ?? {};
  const [choices, setChoices] = useState(DEFAULT_CHOICES);
  const [lastJump, setLastJump] = useState(jumps);
  if (jumps !== lastJump) {
    // The node may be in a pass or a group that is not shown.
    setLastJump(jumps);
    setChoices(DEFAULT_CHOICES);
  }
  const { nodes, edges, layout } = useFlowElements(
    buildGraphModel(graph, runData, { ...choices, selected, runDataById }),
  );
  const flow = useReactFlow();
  const viewport = useViewportControl(layout);
  const isFar = useViewportStore((state) => state.transform[2] < FAR_ZOOM);

  const actions = useMemo(
    () => ({
      select,
      toggle({ key, childRunId }: Card) {
        if (childRunId) return toggleChild?.(childRunId);
        setChoices((old) => {
          const collapsed = new Set(old.collapsed);
          return { ...old, collapsed: collapsed.delete(key) ? collapsed : collapsed.add(key) };
        });
      },
      showPass: ({ key }: Card, pass: number) =>
        setChoices((old) => ({ ...old, passes: new Map(old.passes).set(key, pass) })),
    }),
    [select, toggleChild],
  );

  const reveal = (key: string | null | undefined): void => {
    const box = layout.boxes.get(key ?? '');
    if (box) viewport.reveal(box);
  };
  const selectedKey = nodes.find((node) => node.data.isSelected)?.id;
  const revealSelected = useEffectEvent(() => reveal(selectedKey));
  useEffect(() => {
    if (viewport.isReady) revealSelected();
  }, [selectedKey, jumps, viewport.isReady]);
  const revealFocused = ({ target }: FocusEvent): void => {
    if (target.matches(':focus-visible'))
      reveal(target.closest('.react-flow__node')?.getAttribute('data-id'));
  };
  const zoomBy = (factor: number): void => {
    viewport.stopAutoFit();
    void flow.zoomTo(flow.getZoom() * factor);
  };

  return (
    <CardActionsContext value={actions}>
      <ReactFlow
        className={`graph ${isFar ? 'far' : ''}`}
        aria-label="Graph"
        nodes={nodes}
        edges={edges}
        nodeTypes={NODE_TYPES}
        edgeTypes={EDGE_TYPES}
        minZoom={ZOOM.min}
        maxZoom={ZOOM.max}
        zIndexMode="manual"
        onlyRenderVisibleElements={nodes.length > MAX_NODES_WITHOUT_CULLING}
        nodesDraggable={false}
        nodesConnectable={false}
        nodesFocusable={false}
        edgesFocusable={false}
        elementsSelectable={false}
        zoomOnDoubleClick={false}
        disableKeyboardA11y
        deleteKeyCode={null}
        panActivationKeyCode={null}
        onMove={(event) => {
          // A move that the code makes has no event.
          if (event) viewport.stopAutoFit();
        }}
        onFocus={revealFocused}
      >
        <Panel position="top-left" className="graph-tools">
          <Button icon={Plus} label="Zoom in" onClick={() => zoomBy(1.4)} />
          <Button icon={Minus} label="Zoom out" onClick={() => zoomBy(1 / 1.4)} />
          <Button icon={Maximize} label="Fit the graph" onClick={viewport.fit} />
        </Panel>
        <Panel position="top-right">{children}</Panel>
        <MiniMap
          pannable
          zoomable
          width={132}
          height={96}
          nodeClassName={minimapClass}
          nodeBorderRadius={10}
        />
      </ReactFlow>
    </CardActionsContext>
  );
}

export function Graph(props: Props) {
  return (
    <ReactFlowProvider>
      <Canvas {...props} />
    </ReactFlowProvider>
  );
}
