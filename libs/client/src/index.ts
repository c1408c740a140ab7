// All that this file exports is public, as `pinrun/client`. See docs/client.md.
export type * from './api-types.js';
export * from './client.js';
export * from './errors.js';
export type { FollowOptions } from './events.js';
export type * from './options.js';
export * from './pages.js';
