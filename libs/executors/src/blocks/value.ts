import type { Executor } from '../executor.js';

/** Executes the `value` blocks that are moderated or used as a tool. The engine evaluates all others itself. */
export const valueExecutor: Executor<'value'> = {
  inputToModerate: ({ value }) => value,
  run: ({ value }) => Promise.resolve({ output: value }),
};
