import type { Observation } from '#engine';

const BATCH_WINDOW_MS = 50;

/**
 * Merges one attempt's streamed text and log lines, so that the journal gets one event of each kind per 50 ms. Any
 * other observation is emitted at once, after the pending batch. `TaskRunner` creates one for each attempt.
 */
export class ObservationBatcher {
  private isClosed = false;
  private text = '';
  private lines: string[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly emit: (observation: Observation) => void) {}

  add(observation: Observation): void {
    if (this.isClosed) return;
    if (observation.type === 'node.stream.delta') {
      this.text += observation.payload.text;
    } else if (observation.type === 'node.log') {
      for (const line of observation.payload.lines) this.lines.push(line);
    } else {
      this.flush();
      this.emit(observation);
      return;
    }
    this.timer ??= setTimeout(() => this.flush(), BATCH_WINDOW_MS);
  }

  /** Emits the pending batch. Observations that are added afterwards are dropped. */
  close(): void {
    this.flush();
    this.isClosed = true;
  }

  private flush(): void {
    clearTimeout(this.timer);
    const { text, lines } = this;
    this.timer = undefined;
    this.text = '';
    this.lines = [];
    if (text) this.emit({ type: 'node.stream.delta', payload: { text } });
    if (lines.length > 0) this.emit({ type: 'node.log', payload: { lines } });
  }
}
