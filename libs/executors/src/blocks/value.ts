import type { Executor } from '../executor.js';

/** The engine evaluates most `value` blocks itself. This serves those that are moderated or used as a tool. */
export const valueExecutor: Executor<'value'> = {
  inputToModerate: ({ value }) => value,
  run: ({ value }) => Promise.resolve({ output: value }),
};
