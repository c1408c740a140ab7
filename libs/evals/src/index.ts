export { Backtester } from './backtester.js';
export { testWorkflow } from './workflow-tests.js';
