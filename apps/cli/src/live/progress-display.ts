import type { EventBody } from '#contracts';
import { formatDuration, sanitize, isTerminal, statusMark, formatCost, oneLine, paint } from '../terminal.js';

const REDRAW_MS = 100;
const stderr = process.stderr;

interface Row {
  name: string;
  status: string;
  startedAt: number | undefined;
  /** Undefined until the node has called a model, and null if its calls have no price. */
  cost: number | null | undefined;
  note: string;
  /** The node's last request, if that failed. */
  failedCall?: { model: string; error: string } | undefined;
}

/**
 * Shows a run's nodes on stderr, for `RunFollower`. A node that has ended is printed once. On a terminal, the nodes
 * in progress are redrawn below that. In a pipe, each start, pause, wait and retry is printed as a line.
 */
export class ProgressDisplay {
  private readonly rows = new Map<string, Row>();
  private readonly isLive = isTerminal(stderr);
  private readonly redrawTimer = this.isLive ? setInterval(() => this.redraw(), REDRAW_MS) : undefined;
  private drawnLineCount = 0;
  /** Set while a prompt has the terminal. The lines are printed when the prompt ends. */
  private bufferedLines: string[] | undefined;

  /** `prefix` names the child run that the event comes from. `at` is the time of the event. */
  onEvent(prefix: string, { type, payload }: EventBody, at: number): void {
    if (
      !('node_id' in payload) ||
      type === 'node.invalidated' ||
      type === 'node.undone' ||
      type === 'approval.answered'
    )
      return;
    const name = prefix + payload.node_id;
    // An aborted attempt may report calls and logs after its node has ended.
    if (!this.rows.has(name) && ['model.started', 'model.called', 'tool.called', 'node.log'].includes(type))
      return;
    const row = this.rows.get(name) ?? {
      name,
      status: 'pending',
      startedAt: undefined,
      cost: undefined,
      note: '',
    };
    this.rows.set(name, row);
    const setStatus = (status: string, note = ''): void => {
      Object.assign(row, { status, note });
      const hasEnded = ['completed', 'failed', 'skipped', 'cancelled'].includes(status);
      if (hasEnded) this.rows.delete(name);
      if (hasEnded || !this.isLive) this.print(this.formatRow(row, at, { isFinal: hasEnded }));
    };
    if (type === 'node.started') {
      row.startedAt ??= at;
      setStatus('running');
    } else if (type === 'model.called') {
      const { model, error } = payload;
      row.failedCall = error === undefined ? undefined : { model, error };
      row.cost = payload.cost_usd === null && !row.cost ? null : (row.cost ?? 0) + (payload.cost_usd ?? 0);
    } else if (type === 'model.waiting') setStatus('waiting', payload.message);
    else if (type === 'model.started') {
      const { failedCall } = row;
      if (failedCall && failedCall.model !== payload.model)
        setStatus('running', `Asking ${payload.model}, as ${failedCall.error}`);
      else Object.assign(row, { status: 'running', note: '' });
    }
    // A suspension for a busy provider has just been shown as a wait.
    else if (type === 'node.suspended' && row.note !== payload.message) setStatus('waiting', payload.message);
    else if (type === 'node.stream.delta') row.note = (row.note + payload.text).slice(-40);
    else if (type === 'node.log') row.note = payload.lines.at(-1) ?? '';
    else if (type === 'node.retried') setStatus('retrying', payload.message);
    else if (type === 'node.blocked')
      setStatus('paused', payload.signal ? `for the signal "${payload.signal}"` : `until ${payload.until}`);
    else if (type === 'approval.requested') setStatus('paused', 'for an approval');
    else if (type === 'node.completed') setStatus('completed', payload.reused ? 'reused' : payload.exit);
    else if (type === 'node.failed') setStatus('failed', payload.error);
    else if (type === 'node.skipped' || type === 'node.cancelled') setStatus(type.slice('node.'.length));
  }

  print(text: string): void {
    if (this.bufferedLines) {
      this.bufferedLines.push(text);
      return;
    }
    this.clear();
    stderr.write(`${text}\n`);
  }

  /** Stops drawing while `ask` prompts on the terminal. */
  async suspendWhile<Result>(ask: () => Promise<Result>): Promise<Result> {
    this.clear();
    const bufferedLines: string[] = [];
    this.bufferedLines = bufferedLines;
    try {
      return await ask();
    } finally {
      this.bufferedLines = undefined;
      for (const text of bufferedLines) this.print(text);
    }
  }

  close(): void {
    clearInterval(this.redrawTimer);
    this.clear();
  }

  private formatRow(
    { name, status, startedAt, cost, note }: Row,
    at: number,
    { isFinal }: { isFinal: boolean },
  ): string {
    const time = startedAt === undefined ? '' : formatDuration(Math.max(0, at - startedAt));
    const text = `${sanitize(name).padEnd(24)} ${status.padEnd(9)} ${time.padStart(6)} ${(cost === undefined ? '' : formatCost(cost)).padStart(9)}`;
    if (!this.isLive) return `${text}  ${oneLine(note, 200)}`.trimEnd();
    // A line that wraps could not be erased again, and a character outside ASCII may take two columns.
    const columns = stderr.columns || 80;
    const characterWidth = /[^ -~]/.test(note) ? 2 : 1;
    const noteWidth = isFinal ? 200 : Math.floor((columns - text.length - 5) / characterWidth);
    const shownText = isFinal ? text : text.slice(0, columns - 3);
    const shownNote = noteWidth > 3 && note ? `  ${paint('dim', oneLine(note, noteWidth), stderr)}` : '';
    return `${statusMark(status, stderr)} ${shownText}${shownNote}`;
  }

  private clear(): void {
    if (this.drawnLineCount > 0) stderr.write(`\u001B[${this.drawnLineCount}F\u001B[J`);
    this.drawnLineCount = 0;
  }

  private redraw(): void {
    if (this.bufferedLines) return;
    const lines = [...this.rows.values()]
      .slice(0, Math.max(1, (stderr.rows || 24) - 2))
      .map((row) => `${this.formatRow(row, Date.now(), { isFinal: false })}\n`);
    this.clear();
    stderr.write(lines.join(''));
    this.drawnLineCount = lines.length;
  }
}
