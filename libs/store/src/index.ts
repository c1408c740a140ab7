export type { Notice } from './bus.js';
export { checkStore } from './check-store.js';
export type { Exchange } from './cluster-channel.js';
export { isPassingFault } from './database.js';
export type { CommitTotals, RunHead } from './run-queries.js';
export { openSchemaPool } from './schema-pool.js';
export { SQLITE_FILE, backUpSqlite } from './sqlite.js';
export { SqliteConnection } from './sqlite-connection.js';
export { Store } from './store.js';
