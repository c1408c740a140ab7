import { useVirtualizer } from '@tanstack/react-virtual';
import { type ComponentProps, type KeyboardEvent, type ReactNode, type RefObject, useCallback } from 'react';

interface Props extends Omit<ComponentProps<'div'>, 'children'> {
  containerRef: RefObject<HTMLDivElement | null>;
  count: number;
  rowHeight: number;
  overscan?: number;
  renderRow: (index: number) => ReactNode;
}

const STEPS: Record<string, number> = { ArrowDown: 1, j: 1, ArrowUp: -1, k: -1 };

function moveFocus(event: KeyboardEvent<HTMLElement>): void {
  const step = STEPS[event.key];
  if (!step || event.ctrlKey || event.metaKey || event.altKey) return;
  const rows = Array.from(event.currentTarget.querySelectorAll<HTMLElement>('a, button'));
  const next = rows[rows.findIndex((row) => row === event.target) + step];
  if (!next) return;
  event.preventDefault();
  next.focus({ preventScroll: true });
  next.scrollIntoView({ block: 'nearest' });
}

/** A scrolling list of rows of equal height, which renders only the rows that are in view. */
export function VirtualList({
  containerRef,
  count,
  rowHeight,
  overscan = 8,
  renderRow,
  className,
  ...rest
}: Props) {
  const virtualizer = useVirtualizer({
    count,
    overscan,
    getScrollElement: () => containerRef.current,
    estimateSize: useCallback(() => rowHeight, [rowHeight]),
    useFlushSync: false,
  });
  const items = virtualizer.getVirtualItems();
  return (
    <div {...rest} ref={containerRef} className={`rows ${className}`} onKeyDown={moveFocus}>
      <div style={{ height: count * rowHeight, paddingTop: (items[0]?.index ?? 0) * rowHeight }}>
        {items.map(({ index }) => renderRow(index))}
      </div>
    </div>
  );
}
