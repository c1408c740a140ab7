import { Activity } from 'lucide-react';
import { useClock } from './time.js';

/** A node's heartbeat is recorded every 10 s, and the page polls for it every 5 s. */
const LATE_SECONDS = 30;

export function Heartbeat({ at, showsText }: { at: number; showsText?: boolean }) {
  const seconds = useClock((now) => Math.max(0, Math.round((now - at) / 1000)));
  const label = `Last heartbeat ${seconds}s ago`;
  return (
    <span
      className={`heartbeat ${seconds > LATE_SECONDS ? 'is-failed' : 'is-completed'}`}
      role="img"
      aria-label={label}
      title={label}
    >
      <Activity />
      {showsText && `${seconds}s ago`}
    </span>
  );
}
