import { type RefObject, useEffect, useLayoutEffect, useRef } from 'react';

const BOTTOM_TOLERANCE_PX = 24;

/** Keeps an element scrolled to the bottom while its content grows, unless the user has scrolled up. */
export function useStickToBottom(
  container: RefObject<HTMLElement | null>,
  length: number,
  isEnabled = true,
): void {
  const isAtEnd = useRef(true);
  useEffect(() => {
    const element = container.current;
    const onScroll = (): void => {
      if (element)
        isAtEnd.current =
          element.scrollHeight - element.scrollTop - element.clientHeight < BOTTOM_TOLERANCE_PX;
    };
    element?.addEventListener('scroll', onScroll);
    return () => element?.removeEventListener('scroll', onScroll);
  }, [container]);
  useLayoutEffect(() => {
    if (isEnabled && isAtEnd.current && length > 0)
      container.current?.scrollTo({ top: container.current.scrollHeight });
  }, [container, length, isEnabled]);
}
