export { Backtester } from './backtests/backtester.js';
export { testWorkflow } from './workflow-tests/test-workflow.js';
