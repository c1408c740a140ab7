import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterAll, expect, test } from 'vitest';
import { completeOpenAi } from '../clients/openai-client.js';
import { completeWithSdk } from '../clients/sdk-client.js';

const args = { rows: ['{"a":1}'] };
const call = { index: 0, id: 'c', function: { name: 'save', arguments: JSON.stringify(args) } };
/** One event that holds the same tool call in Gemini's format and in that of Chat Completions. */
const EVENT = {
  candidates: [{ content: { parts: [{ functionCall: { name: 'save', args } }] }, finishReason: 'STOP' }],
  choices: [{ delta: { tool_calls: [call] }, finish_reason: 'tool_calls' }],
};
let body;
const server = createServer(async (request, response) => {
  body = await text(request);
  response.end(`data: ${JSON.stringify(EVENT)}\n\n`);
});
await once(server.listen(0, '127.0.0.1'), 'listening');
afterAll(() => server.close().closeAllConnections());

const rows = { type: 'array', items: { $ref: '#/properties/row' } };
const tools = [
  { name: 'save', description: '', parameters: { properties: { row: { type: 'object' }, rows } } },
  { name: 'now', description: '', parameters: { type: 'object' } },
];

test.each([
  ['google', 'gemini-2.5-flash', completeWithSdk, true],
  ['vertex', 'gemini-2.5-flash', completeWithSdk, true],
  ['openai-compatible', 'google/gemini-2.5-flash', completeOpenAi, true],
  ['openai-compatible', 'llama3', completeOpenAi, false],
])('%s/%s gets tools in the form that it needs', async (type, id, complete, isRewritten) => {
  const answer = await complete(
    { name: `p/${id}`, id, provider: { type, baseUrl: `http://127.0.0.1:${server.address().port}` } },
    { messages: [{ role: 'user', content: 'Hello' }], tools },
    { signal: new AbortController().signal, onAccepted() {}, onDelta() {}, onUsage() {} },
  );
  expect([body.includes('$ref'), body.includes('"properties":{}')]).toEqual([!isRewritten, !isRewritten]);
  expect(JSON.parse(answer.tool_calls[0].arguments)).toEqual(isRewritten ? { rows: [{ a: 1 }] } : args);
});
