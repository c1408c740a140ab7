import { type DoctorCheck, messageOf } from '#contracts';

/** Collects the results of `pinrun doctor`, in the order in which the checks ran. */
export class Checklist {
  readonly checks: DoctorCheck[] = [];

  add(name: string, status: DoctorCheck['status'], text: string): void {
    this.checks.push({ name, status, text });
  }

  /**
   * Runs `probe`, records its result as `ok`, and returns the result. If the probe throws, records the error's message
   * with `failureStatus`, and returns undefined.
   */
  async check<Result>(
    name: string,
    failureStatus: DoctorCheck['status'],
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
