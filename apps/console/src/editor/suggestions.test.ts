import { expect, test } from 'vitest';
import { editorSchemas } from '#language';
import { suggest } from './suggestions.js';

const { workflow } = editorSchemas();
const graph = { blocks: [{ id: 'check', exits: ['pass', 'fail'] }], edges: [] };
const START = 'inputs:\n  topic:\n    type: string\n  words: {}\nblocks:\n  check: { type: gate }\n  next:\n';

/** Returns the labels that are suggested at the `|`, which marks the cursor. */
function labelsAt(rest) {
  const lines = (START + rest).split('\n');
  const at = lines.findIndex((line) => line.includes('|'));
  return suggest(workflow, graph, lines, at, lines[at].split('|')[0]).map(({ label }) => label);
}

test.each([
  ['the top', '|', 'outputs', 'blocks'],
  ['a block without a type', '    |', 'type', 'prompt'],
  ['a block whose type comes later', '    |\n    type: shell', 'run', 'prompt'],
  ['a nested map', '    type: shell\n    retry:\n      |', 'attempts', 'run'],
  [
    'a block in a loop',
    '    type: loop\n    blocks:\n      inner:\n        type: http\n        |',
    'url',
    'each',
  ],
  ['a type', '    type: |', 'approval', 'type'],
])('only the suggestions that fit are offered in %s', (_place, rest, offered, withheld) => {
  expect(labelsAt(rest)).toContain(offered);
  expect(labelsAt(rest)).not.toContain(withheld);
});

test.each([
  ['    needs: [|', ['check']],
  ['    needs: check.|', ['pass', 'fail', 'error']],
  ['    prompt: About {{ inputs.|', ['topic', 'words']],
  ['    when: blocks.check.|', ['output', 'status', 'exit', 'error']],
  ['outputs:\n  text: "{{ blocks.|', ['check', 'next']],
  ['    type: linear\n    prompt: About {{ inputs.topic }} and |', []],
])('%j is completed by %j', (rest, labels) => {
  expect(labelsAt(rest)).toEqual(labels);
});
