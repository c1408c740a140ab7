import { type Check, messageOf } from '#contracts';

/** The results of `pinrun doctor`, in the order in which they were checked. */
export class Checklist {
  readonly checks: Check[] = [];

  add(name: string, status: Check['status'], text: string): void {
    this.checks.push({ name, status, text });
  }

  /** Records what `look` finds, and gives it. If it throws, its message is recorded with the status `ifFailed`. */
  async check<Found>(
    name: string,
    ifFailed: Check['status'],
    look: () => Found | Promise<Found>,
    describe: (found: Found) => string = String,
  ): Promise<Found | undefined> {
    try {
      const found = await look();
      this.add(name, 'ok', describe(found));
      return found;
    } catch (error) {
      this.add(name, ifFailed, messageOf(error));
      return undefined;
    }
  }
}
