import { type Check, messageOf } from '#contracts';

/** The results of `pinrun doctor`, in the order in which they were checked. */
export class Checklist {
  readonly checks: Check[] = [];

  add(name: string, status: Check['status'], text: string): void {
    this.checks.push({ name, status, text });
  }

  /** Records what `look` finds, and gives it. If it throws, its message is recorded with the status `ifFailed`. */
  async check<Result>(
    name: string,
    failureStatus: Check['status'],
    probe: () => Result | Promise<Result>,
    describe: (result: Result) => string = String,
  ): Promise<Result | undefined> {
    try {
      const result = await probe();
      this.add(name, 'ok', describe(result));
      return result;
    } catch (error) {
      this.add(name, failureStatus, messageOf(error));
      return undefined;
    }
  }
}
