import { type JsonObject, hashOf } from '#contracts';

interface RequestKey {
  hash: string;
  /** Call this if the agent did not get the answer. Its retry then has the same key. */
  release(): void;
}

/**
 * Gives `AgentProxy` the keys under which an agent's answers are journalled. Identical requests are numbered, so the
 * nth one after a crash finds the answer that the nth one got before the crash. A request that failed uses up no
 * number, because the failure does not happen again in a replay.
 */
export class RequestKeys {
  /** By the hash of a request's content: how many numbers were given out, and which of them are free again. */
  private readonly numbers = new Map<string, { count: number; released: number[] }>();

  forToolCall(name: string, args: string): string {
    return this.take(hashOf([name, args])).hash;
  }

  forModelCall({ messages, stream }: JsonObject): RequestKey {
    // Claude Code may retry a broken stream without streaming. In a replay, the streamed request needs that answer.
    const streamedHash = hashOf([messages, true]);
    const retriesStream = this.numbers.get(streamedHash)?.released.length;
    return this.take(retriesStream ? streamedHash : hashOf([messages, stream]));
  }

  private take(contentHash: string): RequestKey {
    const numbers = this.numbers.get(contentHash) ?? { count: 0, released: [] };
    this.numbers.set(contentHash, numbers);
    const number = numbers.released.shift() ?? ++numbers.count;
    return { hash: `${contentHash}.${number}`, release: () => void numbers.released.push(number) };
  }
}
