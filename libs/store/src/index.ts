export type { Idempotency, JournalWrite } from './journal-writer.js';
export type { CommitTotals, RunHead } from './run-queries.js';
export { Store } from './store.js';
