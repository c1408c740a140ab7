import { type RefObject, useEffect, useLayoutEffect, useRef } from 'react';

const NEAR_PX = 24;

/** Keeps a box scrolled to its end while its content grows, unless the reader has scrolled up. */
export function useFollowEnd(box: RefObject<HTMLElement | null>, length: number, isOn = true): void {
  const isAtEnd = useRef(true);
  useEffect(() => {
    const element = box.current;
    const note = (): void => {
      if (element)
        isAtEnd.current = element.scrollHeight - element.scrollTop - element.clientHeight < NEAR_PX;
    };
    element?.addEventListener('scroll', note);
    return () => element?.removeEventListener('scroll', note);
  }, [box]);
  useLayoutEffect(() => {
    if (isOn && isAtEnd.current && length > 0) box.current?.scrollTo({ top: box.current.scrollHeight });
  }, [box, length, isOn]);
}
