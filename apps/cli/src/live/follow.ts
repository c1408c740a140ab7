import { setMaxListeners } from 'node:events';
import {
  type Approval,
  type EventBody,
  PinrunError,
  RUN_ENDINGS,
  type Run,
  eventSchema,
  messageOf,
} from '#contracts';
import type { Connection } from '../connection.js';
import { elapsed, harmless, isTerminal, markOf, money, oneLine } from '../terminal.js';
import { askApproval } from './ask.js';
import { Board } from './board.js';

/** Follows one run tree to its end, across restarts of the server. */
class Follower {
  private readonly board = new Board();
  private readonly streams: Promise<void>[] = [];
  private readonly stopStreams = new AbortController();
  private readonly questions = new Map<string, AbortController>();
  private asking = Promise.resolve();
  private interrupts = 0;

  constructor(
    private readonly connection: Connection,
    private readonly run: Run,
  ) {
    // The stream of each child listens to this signal, and Node would print a warning at the eleventh.
    setMaxListeners(0, this.stopStreams.signal);
  }

  async follow(): Promise<void> {
    const interrupt = (): void => this.interrupt();
    process.on('SIGINT', interrupt);
    try {
      await this.stream(this.run.id, '');
      for (const stream of this.streams) await stream;
    } finally {
      process.off('SIGINT', interrupt);
      this.stopStreams.abort();
      for (const question of this.questions.values()) question.abort();
      await this.asking;
      this.board.close();
    }
  }

  private interrupt(): void {
    if (++this.interrupts > 2) process.exit(130);
    this.board.print(
      this.interrupts === 1 ? 'Cancelling; Ctrl-C again to force it.' : 'Cancelling by force.',
    );
    this.connection.api
      .cancelRun(this.run.id, { force: this.interrupts > 1 })
      .catch((error: unknown) => this.board.print(messageOf(error)));
  }

  private async stream(runId: string, prefix: string): Promise<void> {
    const { signal } = this.stopStreams;
    try {
      for await (const frame of this.connection.api.followEvents(runId, { signal })) {
        const event = eventSchema.safeParse(frame).data;
        if (event) this.take(runId, prefix, event, Date.parse(frame.timestamp));
        if (RUN_ENDINGS.has(frame.type)) return;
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

  private take(runId: string, prefix: string, event: EventBody, at: number): void {
    const { type, payload } = event;
    // A root repeats its children's approvals.
    if ('run_id' in payload && payload.run_id !== runId) return;
    this.board.take(prefix, event, at);
    if (type === 'node.started' && payload.child_run_id)
      this.streams.push(
        this.stream(payload.child_run_id, `${prefix}${payload.node_id}/`).catch(() => undefined),
      );
    if (type === 'approval.requested') this.approve(payload);
    else if ('node_id' in payload) this.questions.get(`${runId}:${payload.node_id}`)?.abort();
  }

  private approve(approval: Approval): void {
    const { run_id, node_id } = approval;
    if (!process.stdin.isTTY || !isTerminal(process.stderr)) {
      return this.board.print(
        `${oneLine(approval.message, 200)}\n  To answer: pinrun approve ${run_id.slice(0, 8)} '${node_id}', or pinrun reject`,
      );
    }
    const question = new AbortController();
    this.questions.set(`${run_id}:${node_id}`, question);
    const ask = async (): Promise<void> => {
      while (!question.signal.aborted) {
        const answer = await this.board.aside(() => askApproval(approval, question.signal));
        if (!answer) return;
        const sent = this.connection.api.answerApproval(run_id, node_id, answer);
        await sent.then(
          () => question.abort(),
          (error: unknown) => this.board.print(messageOf(error)),
        );
      }
    };
    this.asking = this.asking.then(ask);
  }
}

export function summaryOf(run: Run): string {
  const tokens = run.total_tokens > 0 ? `, ${run.total_tokens} tokens, ${money(run.total_cost_usd)}` : '';
  const time = run.started_at === null ? '' : ` in ${elapsed(run)}`;
  return `Run ${run.id.slice(0, 8)} ${run.finished_at === null ? `is ${run.status}` : `${run.status}${time}`}${tokens}${run.error === null ? '' : `: ${harmless(run.error)}`}`;
}

/** Shows a run live on stderr, and gives it as it ended. Ctrl-C cancels it. */
export async function follow(connection: Connection, run: Run): Promise<Run> {
  console.error(
    `Run ${run.id.slice(0, 8)} of ${run.workflow_id}, on ${run.branch} at ${run.commit_sha.slice(0, 7)}`,
  );
  await new Follower(connection, run).follow();
  const ended = await connection.api.getRun(run.id);
  console.error(
    `${isTerminal(process.stderr) ? `${markOf(ended.status, process.stderr)} ` : ''}${summaryOf(ended)}`,
  );
  return ended;
}
