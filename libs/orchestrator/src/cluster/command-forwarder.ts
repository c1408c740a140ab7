import { randomUUID } from 'node:crypto';
import { type ErrorCode, type JsonObject, PinrunError } from '#contracts';
import type { Input } from '#engine';
import type { ClusterChannel } from '#store';
import { SupersededError } from '../runs/superseded-error.js';
import type { TreeDriver } from '../runs/tree-driver.js';

/** How long a sender waits for the tree's owner to apply a command. */
const RESULT_TIMEOUT_MS = 1000;

/** A cancel, an answer to an approval, or a signal. */
export type ControlCommand = Extract<Input, { type: 'cancel' | 'answer' | 'signal' }>;
/** The error with which the engine rejected a command, or null if it was applied. Servers exchange it as JSON. */
type CommandResult = { code: ErrorCode; message: string; details: JsonObject } | null;

/**
 * Forwards control commands from `RunControl` to the server of the cluster that is running their tree, and applies the
 * commands that other servers forward to this one. `RunControl` sends a command again if no result comes. That is
 * harmless: a repeated cancel or answer changes nothing, and every signal has an idempotency key.
 */
export class CommandForwarder {
  /** By command id, the function that wakes the `send` call that is waiting for the command's result. */
  private readonly waiting = new Map<string, () => void>();

  constructor(
    private readonly cluster: ClusterChannel,
    runningHere: (rootId: string) => TreeDriver | undefined,
  ) {
    cluster.bus.on('notice', (notice) => {
      // On the wire, `verdict` announces a command's result, and `message` a new command.
      if (notice.type === 'verdict') this.waiting.get(notice.id)?.();
      const driver = notice.type === 'message' ? runningHere(notice.rootId) : undefined;
      // An error can be ignored here: the sender times out, and retries.
      if (driver) this.applyPendingCommands(driver).catch(() => undefined);
    });
  }

  /**
   * Resolves when the tree's owner has applied the command. Rejects with the engine's error if the command was refused,
   * and with `SupersededError` if no result came in time, as when the owner has released the tree or has died.
   * `RunControl` retries on that error.
   */
  async send(rootId: string, command: ControlCommand): Promise<void> {
    const id = randomUUID();
    let timer: NodeJS.Timeout | undefined;
    const resultOrTimeout = new Promise<void>((resolve) => {
      this.waiting.set(id, resolve);
      timer = setTimeout(resolve, RESULT_TIMEOUT_MS);
    });
    try {
      await this.cluster.sendCommand(id, rootId, JSON.stringify(command));
      await resultOrTimeout;
    } finally {
      clearTimeout(timer);
      this.waiting.delete(id);
    }
    const resultJson = await this.cluster.takeCommandResult(id);
    if (resultJson === undefined) throw new SupersededError();
    const rejection: CommandResult = JSON.parse(resultJson);
    if (rejection) throw new PinrunError(rejection.code, rejection.message, rejection);
  }

  /** Applies the commands that are waiting for a tree that runs on this server, and stores the result of each. */
  private async applyPendingCommands(driver: TreeDriver): Promise<void> {
    for (const { id, input } of await this.cluster.listPendingCommands(driver.rootId)) {
      const result: CommandResult = await driver.sendDurably(JSON.parse(input)).then(
        () => null,
        // Only a rejection by the engine is a result. After any other error, the sender should retry.
        (error: unknown) =>
          error instanceof PinrunError && error.code !== 'RUNTIME_UNAVAILABLE'
            ? { code: error.code, message: error.message, details: error.details }
            : Promise.reject(error),
      );
      await this.cluster.saveCommandResult(id, JSON.stringify(result));
    }
  }
}
