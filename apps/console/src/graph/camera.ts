import { getViewportForBounds, useReactFlow, useViewportStore } from '@xyflow/react';
import { useEffect, useEffectEvent, useRef } from 'react';
import { type Box, CARD, type Layout } from './layout.js';

/** Clear of the buttons at the side. */
const MARGINS = { x: '48px', y: '28px' } as const;
export const ZOOM = { least: 0.02, readable: 0.5, most: 1.75 };

/** Keeps the whole graph in view until the reader moves it. */
export function useCamera(layout: Layout) {
  const flow = useReactFlow();
  const width = useViewportStore((state) => state.width);
  const height = useViewportStore((state) => state.height);
  const isHeld = useRef(false);

  const hold = (): void => {
    isHeld.current = true;
  };
  const fit = (): void => {
    isHeld.current = false;
    const bounds = { x: 0, y: 0, width: layout.width, height: layout.height };
    void flow.setViewport(getViewportForBounds(bounds, width, height, ZOOM.least, 1, MARGINS));
  };
  /** Moves only if the box cannot be read where it is. */
  const show = (box: Box): void => {
    const { x, y, zoom } = flow.getViewport();
    const [left, top] = [box.x * zoom + x, box.y * zoom + y];
    const isInView =
      left >= 0 && top >= 0 && left + box.width * zoom <= width && top + CARD.height * zoom <= height;
    if (isInView && zoom >= ZOOM.readable) return;
    hold();
    void flow.setCenter(box.x + box.width / 2, box.y + CARD.height / 2, {
      zoom: zoom < ZOOM.readable ? 1 : zoom,
    });
  };

  const refit = useEffectEvent(() => isHeld.current || fit());
  useEffect(() => {
    if (width > 0 && height > 0 && layout.width > 0) refit();
  }, [layout, width, height]);
  return { isReady: width > 0, hold, fit, show };
}
