import {
  Ban,
  CircleCheck,
  CircleDashed,
  CircleMinus,
  CirclePause,
  CircleX,
  Clock,
  FlaskConical,
  LoaderCircle,
  type LucideIcon,
  RotateCw,
} from 'lucide-react';
import type { RunNode } from '#contracts';

/** The status of a node or a run. `unreached` is for a block that the run has not reached, so it has no node. */
export type Status = RunNode['status'] | 'unreached';

const ICONS: Record<Status, LucideIcon> = {
  unreached: CircleDashed,
  pending: Clock,
  running: LoaderCircle,
  retrying: RotateCw,
  paused: CirclePause,
  completed: CircleCheck,
  failed: CircleX,
  skipped: CircleMinus,
  cancelled: Ban,
};

export function isInProgress(status: Status): boolean {
  return status === 'pending' || status === 'running' || status === 'retrying' || status === 'paused';
}

export function StatusIcon({ status }: { status: Status }) {
  const Icon = ICONS[status];
  return (
    <span className={`status-icon is-${status}`} role="img" aria-label={status} title={status}>
      <Icon className={status === 'running' ? 'spin' : undefined} />
    </span>
  );
}

export function StatusBadge({ status }: { status: Status }) {
  const Icon = ICONS[status];
  return (
    <span className={`badge status is-${status}`}>
      <Icon className={status === 'running' ? 'spin' : undefined} />
      {status}
    </span>
  );
}

export function SimulationBadge() {
  return (
    <span className="badge is-simulation">
      <FlaskConical />
      simulation
    </span>
  );
}
