export { isLoopback } from './http/foreign-requests.js';
export { listen } from './server.js';
