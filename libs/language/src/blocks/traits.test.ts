import { expect, test } from 'vitest';
import { compileText } from '../../../../test/support/memory-files.js';
import { BLOCK_DEFINITIONS, typesWith } from './table.js';

const TOOLS = `
tools:
  pure: { type: code, description: Adds, code: "export default () => 1" }
  fetch: { type: http, description: Fetches, url: "https://example.com" }
  script: { type: shell, description: Lists, run: ls }
`;

/** Each case is a block's keys, and its traits without those that are false. */
const CASES: [keys: string, traits: object][] = [
  ['linear, prompt: Hi', { callsOut: 'model' }],
  ['linear, prompt: Hi, tools: [pure]', { callsOut: 'model' }],
  ['linear, prompt: Hi, tools: [fetch]', { callsOut: 'model', hasSideEffects: true }],
  ['linear, prompt: Hi, tools: ["mcp:notes"]', { callsOut: 'model', hasSideEffects: true }],
  ['linear, prompt: Hi, tools: [script]', { callsOut: 'model', hasSideEffects: true, usesWorkspace: true }],
  ['gate, prompt: Hi, tools: [files]', { callsOut: 'model', hasSideEffects: true, usesWorkspace: true }],
  ['synthesize, needs: first, prompt: Hi', { callsOut: 'model' }],
  ['agent, cli: claude, prompt: Hi', { callsOut: 'model', hasSideEffects: true, usesWorkspace: true }],
  ['dispatch, branches: { a: { prompt: Hi, tools: [files] } }', { isContainer: true }],
  ['value, value: 1', {}],
  ['code, code: "export default () => 1"', {}],
  ['code, language: python, code: "def main(input): pass"', { hasSideEffects: true, usesWorkspace: true }],
  ['shell, run: ls', { hasSideEffects: true, usesWorkspace: true }],
  ['shell, run: ls, network: true', { callsOut: 'network', hasSideEffects: true, usesWorkspace: true }],
  [
    'shell, run: ls, env: { K: "{{ secrets.K }}" }',
    { callsOut: 'secret', hasSideEffects: true, usesWorkspace: true },
  ],
  ['http, url: "https://example.com"', { callsOut: 'network', hasSideEffects: true }],
  ['router, cases: { a: true }', {}],
  ['loop, each: [1], blocks: { a: { type: shell, run: ls } }', { isContainer: true }],
  ['workflow, workflow: child', { isContainer: true }],
  ['approval', { waitsFor: 'approval' }],
  ['wait, for: 1s', { waitsFor: 'time' }],
  ['wait, signal: go', { waitsFor: 'signal' }],
];

test.each(CASES)('the traits of { type: %s }', async (keys, expected) => {
  const { plan, diagnostics } = await compileText(
    `${TOOLS}\nblocks:\n  first: { type: value, value: 1 }\n  block: { type: ${keys} }`,
    { 'workflows/child.yaml': 'blocks: { a: { type: value, value: 1 } }' },
  );
  expect(diagnostics).toEqual([]);
  const { traits } = plan.graph.blocks.get('block');
  expect(Object.fromEntries(Object.entries(traits).filter(([, value]) => value !== false))).toEqual(expected);
});

test('every type has a case above', () => {
  expect(new Set(CASES.map(([keys]) => keys.split(',')[0]))).toEqual(new Set(BLOCK_DEFINITIONS.keys()));
});

test('the types that may be a tool, may be an undo, and control the flow', () => {
  expect(typesWith('mayBeTool')).toEqual(['http', 'code', 'shell', 'value']);
  expect(typesWith('mayBeUndo')).toEqual(['http', 'code', 'shell']);
  expect(typesWith('controlsFlow')).toEqual(['approval', 'gate', 'router', 'wait']);
});
