import { expect, test } from 'vitest';
import { compileText } from '../../../../../test/support/memory-files.js';

const withFields = (fields) =>
  compileText(`blocks: { a: { type: linear, prompt: x, options: { team: { ${fields} } } } }`);

test.each([
  'models: [a/b]',
  'fallbacks: default',
  'Model: other',
  'meſſages: []',
  'messages: null',
  'input: hello',
  'systemInstruction: {}',
  'system_instruction: {}',
  'previous_response_id: r',
  'cachedContent: c',
  'tools: []',
  'toolConfig: {}',
  'plugins: [{ id: web }]',
  'mcp_servers: []',
  'max_tokens: null',
  'max_completion_tokens: 9',
  'generationConfig: { max_output_tokens: 9 }',
  'generationConfig: { candidateCount: 2 }',
  'generationConfig: 1',
  'inferenceConfig: { maxTokens: 9 }',
  'inferenceConfig: []',
  'additionalModelRequestFields: { inferenceConfig: { max_new_tokens: 9 } }',
  'options: { num_predict: -1 }',
  'extra_body: { google: { cached_content: c } }',
  'chat_template_kwargs: { messages: [] }',
  'providerOptions: { gateway: { models: [a/b] } }',
  'stream_options: null',
  'api_base: "https://example.com"',
  '<<: { model: other }',
])('the option %s is refused', async (fields) => {
  expect((await withFields(fields)).diagnostics).toMatchObject([{ code: 'reserved_option', line: 1 }]);
});

test.each([
  'service_tier: flex, temperature: null, constructor: 1',
  'metadata: { model: mine, input: form }',
  'reasoning: { max_tokens: 2000 }',
  'provider: { max_price: { prompt: 1 } }',
  'generationConfig: { topK: 5, thinkingConfig: null }',
  'chat_template_kwargs: { enable_thinking: false }',
])('the option %s is accepted', async (fields) => {
  expect((await withFields(fields)).diagnostics).toEqual([]);
});

test('a template in an option gets a warning', async () => {
  expect((await withFields('user: "{{ run.id }}"')).warnings).toMatchObject([{ code: 'literal_template' }]);
});

test('a branch inherits each key that it does not set', async () => {
  const { plan } = await compileText(`blocks:
  a:
    type: dispatch
    prompt: x
    reasoning: high
    top_p: 0.5
    stop: END
    seed: 7
    options: { openai: { user: all } }
    branches: { same: {}, own: { reasoning: none, seed: 0, stop: [], options: { google: { labels: {} } } } }`);
  expect([...plan.graph.blocks.get('a').graph.blocks.values()].map(({ call }) => call.settings)).toEqual([
    { reasoning: 'high', topP: 0.5, stop: ['END'], seed: 7, options: { openai: { user: 'all' } } },
    { reasoning: 'none', topP: 0.5, seed: 0, options: { google: { labels: {} } } },
  ]);
});
