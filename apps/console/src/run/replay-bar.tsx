import { ChevronLeft, ChevronRight, ChevronsRight } from 'lucide-react';
import type { EventFrame } from '#client';
import { formatDuration } from '../format.js';
import { Button } from '../ui/button.js';
import { isNodeFrame } from './trace.js';

interface Props {
  frames: EventFrame[];
  /** The id of the event that is shown, or undefined while the newest one is. */
  at: number | undefined;
  setAt: (at: number | undefined) => void;
}

export function ReplayBar({ frames, at, setAt }: Props) {
  const count = frames.length;
  const shown = Math.min(at ?? count, count);
  const [first, frame] = [frames[0], frames[shown - 1]];
  const goTo = (eventId: number): void => setAt(eventId < count ? eventId : undefined);
  const description = frame && `${frame.type}${isNodeFrame(frame) ? ` ${frame.payload.node_id}` : ''}`;
  return (
    <div className={at === undefined ? 'replay' : 'replay past'}>
      <Button
        variant="quiet"
        icon={ChevronLeft}
        label="Previous event"
        disabled={shown <= 1}
        onClick={() => goTo(shown - 1)}
      />
      <Button
        variant="quiet"
        icon={ChevronRight}
        label="Next event"
        disabled={shown === count}
        onClick={() => goTo(shown + 1)}
      />
      <input
        type="range"
        aria-label="Replay"
        aria-valuetext={`Event ${shown} of ${count}: ${description ?? 'none'}`}
        min={1}
        max={Math.max(count, 1)}
        value={shown}
        onChange={(event) => goTo(event.target.valueAsNumber)}
      />
      <span className="replay-event">
        <span>
          {shown}/{count}
          {first &&
            frame &&
            ` · ${formatDuration(Date.parse(frame.timestamp) - Date.parse(first.timestamp))}`}
        </span>
        <code title={description}>{description}</code>
      </span>
      <Button
        variant="quiet"
        icon={ChevronsRight}
        label="Newest event"
        disabled={at === undefined}
        onClick={() => setAt(undefined)}
      />
    </div>
  );
}
