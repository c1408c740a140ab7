import '@xyflow/react/dist/base.css';
import './graph.css';
import { MiniMap, Panel, ReactFlow, ReactFlowProvider, useReactFlow, useViewportStore } from '@xyflow/react';
import { Maximize, Minus, Plus } from 'lucide-react';
import { type FocusEvent, type ReactNode, useEffect, useEffectEvent, useMemo, useState } from 'react';
import type { GraphView } from '#contracts';
import type { NodeAddress, Source } from '../run/sources.js';
import { Button } from '../ui/button.js';
import { ZOOM, useCamera } from './camera.js';
import { CardActionsContext, CardView } from './card-view.js';
import { type CardNode, useElements } from './elements.js';
import { type Card, type Outlook, sceneOf } from './scene.js';
import { WireView } from './wire-view.js';

const NODE_TYPES = { card: CardView };
const EDGE_TYPES = { wire: WireView };
const NO_SOURCES = new Map<string, Source>();
const NO_CHOICES: Pick<Outlook, 'closed' | 'passes'> = { closed: new Set(), passes: new Map() };
/** Up to here all cards are in the page, so that Tab reaches each. */
const FEW_NODES = 100;
/** Below this no text can be read, and cards are drawn as plain boxes. */
const FAR_ZOOM = 0.3;

interface Props {
  graph: GraphView;
  run?: {
    source: Source;
    sources: ReadonlyMap<string, Source>;
    selected: NodeAddress | undefined;
    /** Counts up when the selected node is to be brought into view. */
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
  const { source, sources = NO_SOURCES, selected, jumps, select, toggleChild } = run ?? {};
  const [choices, setChoices] = useState(NO_CHOICES);
  const [lastJump, setLastJump] = useState(jumps);
  if (jumps !== lastJump) {
    // The node may be in a pass or a group that is not shown.
    setLastJump(jumps);
    setChoices(NO_CHOICES);
  }
  const { nodes, edges, layout } = useElements(sceneOf(graph, source, { ...choices, selected, sources }));
  const flow = useReactFlow();
  const camera = useCamera(layout);
  const isFar = useViewportStore((state) => state.transform[2] < FAR_ZOOM);

  const actions = useMemo(
    () => ({
      select,
      toggle({ key, childRunId }: Card) {
        if (childRunId) return toggleChild?.(childRunId);
        setChoices((old) => {
          const closed = new Set(old.closed);
          return { ...old, closed: closed.delete(key) ? closed : closed.add(key) };
        });
      },
      turnTo: ({ key }: Card, pass: number) =>
        setChoices((old) => ({ ...old, passes: new Map(old.passes).set(key, pass) })),
    }),
    [select, toggleChild],
  );

  const show = (key: string | null | undefined): void => {
    const box = layout.boxes.get(key ?? '');
    if (box) camera.show(box);
  };
  const selectedKey = nodes.find((node) => node.data.isSelected)?.id;
  const showSelected = useEffectEvent(() => show(selectedKey));
  useEffect(() => {
    if (camera.isReady) showSelected();
  }, [selectedKey, jumps, camera.isReady]);
  const showFocused = ({ target }: FocusEvent): void => {
    if (target.matches(':focus-visible')) show(target.closest('.react-flow__node')?.getAttribute('data-id'));
  };
  const zoomBy = (factor: number): void => {
    camera.hold();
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
        minZoom={ZOOM.least}
        maxZoom={ZOOM.most}
        zIndexMode="manual"
        onlyRenderVisibleElements={nodes.length > FEW_NODES}
        nodesDraggable={false}
        nodesConnectable={false}
        nodesFocusable={false}
        edgesFocusable={false}
        elementsSelectable={false}
        zoomOnDoubleClick={false}
        disableKeyboardA11y
        deleteKeyCode={null}
        panActivationKeyCode={null}
        onMove={(event) => event && camera.hold()}
        onFocus={showFocused}
      >
        <Panel position="top-left" className="graph-tools">
          <Button icon={Plus} label="Zoom in" onClick={() => zoomBy(1.4)} />
          <Button icon={Minus} label="Zoom out" onClick={() => zoomBy(1 / 1.4)} />
          <Button icon={Maximize} label="Fit the graph" onClick={camera.fit} />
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
