import { Failure, LIMITS, formatBytes } from '#contracts';

/** Room for a script's trailing newline, or for the `{"output":...}` around a Python function's result. */
const OVERHEAD_BYTES = 16;

/** Collects what a program writes to one file descriptor. The shell and Python executors read their output from it. */
export class OutputBuffer {
  private readonly chunks: Buffer[] = [];
  private size = 0;

  /** Throws a `Failure` when the total passes the size limit for a block's output. */
  push(chunk: Buffer): void {
    this.size += chunk.length;
    if (this.size > LIMITS.outputBytes + OVERHEAD_BYTES)
      throw new Failure(
        'limit_exceeded',
        `the output is larger than ${formatBytes(LIMITS.outputBytes)}; write it to a file`,
      );
    this.chunks.push(chunk);
  }

  get text(): string {
    return Buffer.concat(this.chunks).toString();
  }
}
