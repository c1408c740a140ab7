import type { EdgeProps } from '@xyflow/react';
import { type Point, labelSize } from './arrange.js';
import type { FlowEdge } from './flow-elements.js';

/** Returns an SVG path with an arrowhead. It is vertical at every point, so it meets each card at a right angle. */
function pathThrough(points: Point[]): string {
  const steps = points.map(({ x, y }, index) => {
    const from = points[index - 1];
    if (!from) return `M${x} ${y}`;
    const end = index === points.length - 1 ? y - 6 : y;
    const middle = (from.y + end) / 2;
    return `C${from.x} ${middle} ${x} ${middle} ${x} ${end}`;
  });
  return `${steps.join('')}v5m-4 -4l4 4l4 -4`;
}

export function EdgeView({ data }: EdgeProps<FlowEdge>) {
  if (!data) return null;
  const { points, label, exit, state } = data;
  const { width, height } = labelSize(exit ?? '');
  return (
    <g className={`wire ${state}`}>
      <path d={pathThrough(points)} />
      {exit && (
        <g transform={`translate(${label.x} ${label.y})`}>
          <rect x={-width / 2} y={-height / 2} width={width} height={height} rx={height / 2} />
          <text>{exit}</text>
        </g>
      )}
    </g>
  );
}
