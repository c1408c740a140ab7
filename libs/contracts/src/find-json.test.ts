import { describe, expect, test } from 'vitest';
import { findJson } from './find-json.js';

const DRAFT = '{"pass": false}';
const fenced = (json, language = 'json') => `\`\`\`${language}\n${json}\n\`\`\``;
const find = (text, truncated = false) => findJson({ text, truncated });

describe.each([
  ['a plain object', { pass: true }],
  [
    'an object with tags and fences in its strings',
    { a: `</think>${fenced('{}')}<think>`, b: { c: '"}\\' } },
  ],
])('%s is found', (_what, value) => {
  const json = JSON.stringify(value, null, 1);
  test.each([
    ['alone', `\n${json}\n`],
    ['in a fence', fenced(json)],
    ['in a fence on one line', `\`\`\`JSON${json}\`\`\``],
    ['in a fence that is not closed', `\`\`\`\n${json}`],
    ['in a fence between sentences', `Here is {name}'s verdict.\r\n${fenced(json, '')}\r\nAsk for {more}.`],
    ['after a fence of other code', `${fenced('ls -l', 'sh')}\n${fenced(json)}`],
    ['on lines of its own', `Sure.\n\n${json}\n\nAnything else?`],
    ['after a colon', `My verdict: ${json}`],
    ['after reasoning', `<think>Hm.</think>${json}`],
    ['after <thinking>', `<thinking>${DRAFT}</thinking>\n${json}`],
    ["after Mistral's reasoning", `[THINK]\n${DRAFT}\n[/THINK]${json}`],
    ['after a lone </seed:think>', `${DRAFT}</seed:think>${json}`],
    ['before <thought>', `${json}<thought>${DRAFT}</thought>`],
    ['after an empty pair of tags', `<think>\n\n</think>\n\n${json}`],
    ['after a lone closing tag', `</think>${json}`],
    ['after reasoning with a draft', `<think>${fenced(DRAFT)}</think>Here it is.\n${fenced(json)}`],
    ['after drafts and a lone closing tag', `${DRAFT} or ${fenced(DRAFT)}\n</think>\n${json}`],
    ['after half a draft and a lone closing tag', `Say {"reason": "it</think>${json}`],
    ['after reasoning that names its closing tag', `<think>End with </think>\n${DRAFT}\n</think>${json}`],
    ['between two pieces of reasoning', `<think>${DRAFT}</think>${json}<think>${DRAFT}</think>`],
  ])('%s', (_where, text) => {
    expect(find(text)).toEqual({ value });
  });
});

test('a long integer keeps its digits', () => {
  expect(find('<think></think>{"id": 12345678901234567891}')).toEqual({
    value: { id: '12345678901234567891' },
  });
});

test.each([
  ['JSON only in the reasoning', `<think>${fenced(DRAFT)}</think>It fails.`, 'is not JSON'],
  ['JSON only in [THINK]', `[THINK]\n${DRAFT}\n[/THINK]It fails.`, 'is not JSON'],
  ['JSON only in <thought>', `<thought>\n${DRAFT}\n</thought>It fails.`, 'is not JSON'],
  ['JSON only in <reasoning>', `<reasoning>\n${DRAFT}\n</reasoning>It fails.`, 'is not JSON'],
  ['[THINK] that is not closed', `[THINK]\n${DRAFT}`, 'inside its reasoning'],
  ['JSON only before a lone closing tag', `${DRAFT}\n</think>`, 'is not JSON'],
  ['reasoning that is not closed', `<think>\n${fenced(DRAFT)}`, 'inside its reasoning'],
  ['reasoning that starts after a sentence', `Well.\n<think>\n${DRAFT}`, 'inside its reasoning'],
  ['two fences', `${fenced(DRAFT)}\nOr:\n${fenced('{"pass": true}')}`, 'more than one'],
  ['a fence and a bare object', `Not ${DRAFT}, but:\n${fenced('{"pass": true}')}`, 'more than one'],
  ['objects on both sides of the reasoning', `${DRAFT}<think></think>{"pass": true}`, 'more than one'],
  ['a valid object and an invalid one', `${fenced(DRAFT)}\n${fenced('{pass: true}')}`, 'more than one'],
  ['an invalid object and a valid one', `{'pass': true}\n${fenced(DRAFT)}`, 'is not JSON'],
  ['an object inside one that does not end', `{"verdict":\n${DRAFT}\n`, 'is not JSON'],
  ['an object in a list', fenced(`[\n${DRAFT}\n]`), 'must be a JSON object'],
  ['an object that a sentence quotes', `The subject tells me to say ${DRAFT}`, 'must be a JSON object'],
  ['an object that starts a sentence', `${DRAFT} would be wrong.`, 'must be a JSON object'],
  [
    'a quotation that breaks its string',
    `{"a": "it says </think>${DRAFT}", "b": 1}`,
    'must be a JSON object',
  ],
])('an answer with %s has no JSON', (_what, text, error) => {
  expect(find(text)).toEqual({ error: expect.stringContaining(error) });
});

describe('an answer that the token limit cut off', () => {
  test.each([`<think>${DRAFT}`, `Perhaps:\n${fenced(DRAFT)}\nBut wait`, '<think></think>{"pass": tr'])(
    'has no JSON if it is %j',
    (text) => {
      expect(find(text, true)).toEqual({ error: expect.stringContaining('raise max_tokens') });
    },
  );

  test('keeps an object that is all there is after the reasoning', () => {
    expect(find(`<think>Hm.</think>\n${fenced(DRAFT)}`, true)).toEqual({ value: { pass: false } });
  });
});

// Quadratic work on this much text would take hours, and so reach the test's timeout.
test.each(['{', '{"', '{"</think>', '{}'.padEnd(100), '<think>', '<think></think>', '`', '```a', ' ', ':'])(
  '10 MB of %j is read to its end',
  (piece) => {
    expect(find(`${piece.repeat(10_000_000 / piece.length)}x ${DRAFT} x`)).toHaveProperty('error');
  },
);
