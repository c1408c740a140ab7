import type { Observation } from '#engine';

const GATHER_MS = 50;

/** Joins the deltas and log lines of each 50 ms into one event. Anything else goes at once, after them. */
export class Gathering {
  private isClosed = false;
  private text = '';
  private lines: string[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly emit: (observation: Observation) => void) {}

  add(observation: Observation): void {
    if (this.isClosed) return;
    if (observation.type === 'node.stream.delta') this.text += observation.payload.text;
    else if (observation.type === 'node.log')
      for (const line of observation.payload.lines) this.lines.push(line);
    else {
      this.flush();
      return this.emit(observation);
    }
    this.timer ??= setTimeout(() => this.flush(), GATHER_MS);
  }

  close(): void {
    this.flush();
    this.isClosed = true;
  }

  private flush(): void {
    clearTimeout(this.timer);
    const { text, lines } = this;
    [this.timer, this.text, this.lines] = [undefined, '', []];
    if (text) this.emit({ type: 'node.stream.delta', payload: { text } });
    if (lines.length > 0) this.emit({ type: 'node.log', payload: { lines } });
  }
}
