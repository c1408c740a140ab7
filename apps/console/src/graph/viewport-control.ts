import { getViewportForBounds, useReactFlow, useViewportStore } from '@xyflow/react';
import { useEffect, useEffectEvent, useRef } from 'react';
import { type Box, CARD, type Layout } from './layout.js';

/** The margins keep the graph clear of the buttons at the side. */
const MARGINS = { x: '48px', y: '28px' } as const;
export const ZOOM = { min: 0.02, readable: 0.5, max: 1.75 };

/** Keeps the whole graph in view until the user pans or zooms. */
export function useViewportControl(layout: Layout) {
  const flow = useReactFlow();
  const width = useViewportStore((state) => state.width);
  const height = useViewportStore((state) => state.height);
  const isAutoFitOff = useRef(false);

  const stopAutoFit = (): void => {
    isAutoFitOff.current = true;
  };
  const fit = (): void => {
    isAutoFitOff.current = false;
    const bounds = { x: 0, y: 0, width: layout.width, height: layout.height };
    void flow.setViewport(getViewportForBounds(bounds, width, height, ZOOM.min, 1, MARGINS));
  };
  /** Centres a box, unless it is already in view and large enough to read. */
  const reveal = (box: Box): void => {
    const { x, y, zoom } = flow.getViewport();
    const [left, top] = [box.x * zoom + x, box.y * zoom + y];
    const isInView =
      left >= 0 && top >= 0 && left + box.width * zoom <= width && top + CARD.height * zoom <= height;
    if (isInView && zoom >= ZOOM.readable) return;
    stopAutoFit();
    void flow.setCenter(box.x + box.width / 2, box.y + CARD.height / 2, {
      zoom: zoom < ZOOM.readable ? 1 : zoom,
    });
  };

  const refit = useEffectEvent(() => {
    if (!isAutoFitOff.current) fit();
  });
  useEffect(() => {
    if (width > 0 && height > 0 && layout.width > 0) refit();
  }, [layout, width, height]);
  return { isReady: width > 0, stopAutoFit, fit, reveal };
}
