import { Activity } from 'lucide-react';
import { useClock } from './time.js';

/** A node beats every 10 s, and the page asks every 5. */
const LATE_SECONDS = 30;

export function Heartbeat({ at, inWords }: { at: number; inWords?: boolean }) {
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
      {inWords && `${seconds}s ago`}
    </span>
  );
}
