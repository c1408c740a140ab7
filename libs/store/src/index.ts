export type { Idempotency, JournalWrite } from './journal-writer.js';
export type { RunHead } from './run-queries.js';
export { Store } from './store.js';
