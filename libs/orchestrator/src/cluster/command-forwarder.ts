import { randomUUID } from 'node:crypto';
import { type ErrorCode, type JsonObject, PinrunError } from '#contracts';
import type { Input } from '#engine';
import type { Exchange } from '#store';
import { SupersededError } from '../runs/superseded-error.js';
import type { TreeDriver } from '../runs/tree-driver.js';

const PATIENCE_MS = 1000;

export type ControlCommand = Extract<Input, { runId: string }>;
type Verdict = { code: ErrorCode; message: string; details: JsonObject } | null;

/** Carries a cancel, an answer or a signal to the server that is working on its tree. Each is harmless if repeated. */
export class CommandForwarder {
  private readonly waiting = new Map<string, () => void>();

  constructor(
    private readonly exchange: Exchange,
    runningHere: (rootId: string) => TreeDriver | undefined,
  ) {
    exchange.bus.on('notice', (notice) => {
      if (notice.type === 'verdict') this.waiting.get(notice.id)?.();
      const driver = notice.type === 'message' ? runningHere(notice.rootId) : undefined;
      // If this fails, the sender asks again.
      if (driver) this.takeIn(driver).catch(() => undefined);
    });
  }

  /** Throws what the engine refused; or `SupersededError` if no server took it, as when its owner has let go or died. */
  async send(rootId: string, input: ControlCommand): Promise<void> {
    const id = randomUUID();
    let timer: NodeJS.Timeout | undefined;
    const answered = new Promise<void>((resolve) => {
      this.waiting.set(id, resolve);
      timer = setTimeout(resolve, PATIENCE_MS);
    });
    try {
      await this.exchange.post(id, rootId, JSON.stringify(input));
      await answered;
    } finally {
      clearTimeout(timer);
      this.waiting.delete(id);
    }
    const text = await this.exchange.withdraw(id);
    if (text === undefined) throw new SupersededError();
    const verdict: Verdict = JSON.parse(text);
    if (verdict) throw new PinrunError(verdict.code, verdict.message, verdict);
  }

  private async takeIn(driver: TreeDriver): Promise<void> {
    for (const { id, input } of await this.exchange.unanswered(driver.rootId)) {
      const verdict: Verdict = await driver.sendDurably(JSON.parse(input)).then(
        () => null,
        (error: unknown) =>
          error instanceof PinrunError && error.code !== 'RUNTIME_UNAVAILABLE'
            ? { code: error.code, message: error.message, details: error.details }
            : Promise.reject(error),
      );
      await this.exchange.answer(id, JSON.stringify(verdict));
    }
  }
}
