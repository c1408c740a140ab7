import { setMaxListeners } from 'node:events';
import {
  type Approval,
  type EventBody,
  PinrunError,
  TERMINAL_RUN_EVENTS,
  type Run,
  eventSchema,
  messageOf,
} from '#contracts';
import type { Connection } from '../connection.js';
import { onSignals } from '../signals.js';
import { formatElapsed, sanitize, isTerminal, statusMark, formatCost, oneLine } from '../terminal.js';
import { promptForApproval } from './approval-prompt.js';
import { ProgressDisplay } from './progress-display.js';

/**
 * Shows the events of a run and its children until the run ends, even across restarts of the server. It prompts for
 * approvals, and cancels the run on Ctrl-C.
 */
class RunFollower {
  private readonly display = new ProgressDisplay();
  private readonly childStreams: Promise<void>[] = [];
  private readonly stopStreams = new AbortController();
  /** Aborts the prompt of an open approval, by `run id:node id`. */
  private readonly prompts = new Map<string, AbortController>();
  /** Prompts are shown one at a time. */
  private promptQueue = Promise.resolve();
  private interrupts = 0;

  constructor(
    private readonly connection: Connection,
    private readonly run: Run,
  ) {
    // The stream of each child listens to this signal, and Node would print a warning at the eleventh.
    setMaxListeners(0, this.stopStreams.signal);
  }

  async follow(): Promise<void> {
    const stopWatching = onSignals(['SIGINT'], () => this.onInterrupt());
    try {
      await this.followStream(this.run.id, '');
      for (const stream of this.childStreams) await stream;
    } finally {
      stopWatching();
      this.stopStreams.abort();
      for (const prompt of this.prompts.values()) prompt.abort();
      await this.promptQueue;
      this.display.close();
    }
  }

  private onInterrupt(): void {
    if (++this.interrupts > 2) process.exit(130);
    this.display.print(
      this.interrupts === 1 ? 'Cancelling; Ctrl-C again to force it.' : 'Cancelling by force.',
    );
    this.connection.api
      .cancelRun(this.run.id, { force: this.interrupts > 1 })
      .catch((error: unknown) => this.display.print(messageOf(error)));
  }

  private async followStream(runId: string, prefix: string): Promise<void> {
    const { signal } = this.stopStreams;
    try {
      for await (const frame of this.connection.api.followEvents(runId, { signal })) {
        const event = eventSchema.safeParse(frame).data;
        if (event) this.onEvent(runId, prefix, event, Date.parse(frame.timestamp));
        if (TERMINAL_RUN_EVENTS.has(frame.type)) return;
      }
    } catch (error) {
      // Every failure of the stream is reported by the one message below.
      if (!(error instanceof PinrunError)) throw error;
    }
    throw new PinrunError(
      'RUNTIME_UNAVAILABLE',
      `The server no longer tells of run ${runId}; "pinrun show" says how it stands.`,
    );
  }

  private onEvent(runId: string, prefix: string, event: EventBody, at: number): void {
    const { type, payload } = event;
    // A root's events repeat its children's approvals, which the child's own stream shows.
    if ('run_id' in payload && payload.run_id !== runId) return;
    this.display.onEvent(prefix, event, at);
    if (type === 'node.started' && payload.child_run_id)
      this.childStreams.push(
        this.followStream(payload.child_run_id, `${prefix}${payload.node_id}/`).catch(() => undefined),
      );
    if (type === 'approval.requested') this.requestApproval(payload);
    else if ('node_id' in payload) this.prompts.get(`${runId}:${payload.node_id}`)?.abort();
  }

  private requestApproval(approval: Approval): void {
    const { run_id, node_id } = approval;
    if (!process.stdin.isTTY || !isTerminal(process.stderr)) {
      return this.display.print(
        `${oneLine(approval.message, 200)}\n  To answer: pinrun approve ${run_id.slice(0, 8)} '${node_id}', or pinrun reject`,
      );
    }
    const prompt = new AbortController();
    this.prompts.set(`${run_id}:${node_id}`, prompt);
    const ask = async (): Promise<void> => {
      while (!prompt.signal.aborted) {
        const answer = await this.display.suspendWhile(() => promptForApproval(approval, prompt.signal));
        if (!answer) return;
        const sent = this.connection.api.answerApproval(run_id, node_id, answer);
        await sent.then(
          () => prompt.abort(),
          (error: unknown) => this.display.print(messageOf(error)),
        );
      }
    };
    this.promptQueue = this.promptQueue.then(ask);
  }
}

export function formatRunSummary(run: Run): string {
  const { unpriced_calls: count } = run;
  // A cost of null already says that no call has a price.
  const unpriced =
    count > 0 && run.total_cost_usd !== null ? ` and ${count} unpriced call${count === 1 ? '' : 's'}` : '';
  const tokens =
    run.total_tokens > 0 ? `, ${run.total_tokens} tokens, ${formatCost(run.total_cost_usd)}${unpriced}` : '';
  const time = run.started_at === null ? '' : ` in ${formatElapsed(run)}`;
  const status = run.finished_at === null ? `is ${run.status}` : `${run.status}${time}`;
  const error = run.error === null ? '' : `: ${sanitize(run.error)}`;
  return `Run ${run.id.slice(0, 8)} ${status}${tokens}${error}`;
}

/** Shows a run live on stderr, and resolves with the finished run. Ctrl-C cancels it. */
export async function follow(connection: Connection, run: Run): Promise<Run> {
  console.error(
    `Run ${run.id.slice(0, 8)} of ${run.workflow_id}, on ${run.branch} at ${run.commit_sha.slice(0, 7)}`,
  );
  await new RunFollower(connection, run).follow();
  const ended = await connection.api.getRun(run.id);
  console.error(
    `${isTerminal(process.stderr) ? `${statusMark(ended.status, process.stderr)} ` : ''}${formatRunSummary(ended)}`,
  );
  return ended;
}
