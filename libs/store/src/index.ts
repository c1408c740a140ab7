export type { Notice } from './bus.js';
export { checkStore } from './check-store.js';
export type { ClusterChannel } from './cluster-channel.js';
export { isTransientError } from './database.js';
export type { CommitTotals, RunSummary } from './run-queries.js';
export { openSchemaPool } from './schema-pool.js';
export { SQLITE_FILE, backUpSqlite } from './sqlite.js';
export { SqliteConnection } from './sqlite-connection.js';
export { Store } from './store.js';
