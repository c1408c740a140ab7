export type { Notice } from './bus.js';
export { isPassingFault } from './database.js';
export type { Exchange } from './exchange.js';
export type { CommitTotals, RunHead } from './run-queries.js';
export { SQLITE_FILE, backUpSqlite } from './sqlite.js';
export { Store } from './store.js';
