import { expect, test } from 'vitest';
import { ROOT, World } from '../../../test/support/world.js';

// A resume reuses a node only if its hash is the one in the old run's journal. These hashes are those of store
// format 1: if one changes, runs that users have stored are executed, and paid for, again.

const WORKFLOW = `
inputs:
  topic: { type: string, default: tides }
files: notes.md
artifacts: "*.txt"
tools:
  fetch: { type: http, description: Fetch, url: "https://example.com/{{ args.id }}", parameters: { type: object, properties: { id: { type: string } } } }
  add: { type: code, description: Add, code: "export default () => 1", timeout: 5s }
  list: { type: shell, description: List, run: ls }
  constant: { type: value, description: Constant, value: 1 }
blocks:
  linear: { type: linear, prompt: "{{ inputs.topic }}", system: Be brief, temperature: 0.5, max_tokens: 9, with: { n: 1 } }
  exits: { type: linear, prompt: Pick, exits: { left: Left, right: Right }, model: other/model }
  schema: { type: linear, prompt: Name, output_schema: { type: string } }
  tools: { type: linear, prompt: Work, max_steps: 3, tools: [fetch, add, list, constant, files, http, "mcp:notes/find"] }
  gate: { type: gate, needs: linear, prompt: "yes" }
  subject: { type: gate, prompt: "yes", subject: { about: "{{ inputs.topic }}" } }
  synthesize: { type: synthesize, needs: [linear, gate], prompt: Sum up }
  dispatch: { type: dispatch, prompt: Shared, branches: { one: {}, two: { prompt: Own, tools: [files] } } }
  agent: { type: agent, cli: claude, prompt: Fix it, tools: [add] }
  value: { type: value, value: [1, "{{ inputs.topic }}"] }
  moderated: { type: value, value: text, moderate: output }
  javascript: { type: code, code: "export default () => 1", with: { n: 2 } }
  python: { type: code, language: python, code: "def main(input): return 1" }
  shell: { type: shell, run: cat, stdin: "{{ inputs.topic }}", network: true, env: { KEY: "x{{ secrets.KEY }}" } }
  http:
    type: http
    method: POST
    url: "https://example.com/{{ inputs.topic }}"
    headers: { Authorization: "Bearer {{ secrets.KEY }}" }
    query: { page: 1 }
    body: { topic: "{{ inputs.topic }}" }
  router: { type: router, cases: { sea: inputs.topic == 'tides' } }
  loop:
    type: loop
    each: [a]
    blocks:
      item: { type: shell, run: echo $LOOP_ITEM }
      count: { type: shell, run: echo $LOOP_COUNT }
  child: { type: workflow, workflow: child }
  approval: { type: approval, needs: linear, message: "Publish {{ inputs.topic }}?" }
  timer: { type: wait, for: 1s }
  signal: { type: wait, needs: linear, signal: go }
`;

test('every type of block keeps the hash that stored runs have', async () => {
  const files = {
    'notes.md': 'Notes',
    'workflows/child.yaml': 'blocks: { inner: { type: value, value: 1 } }',
  };
  const world = (await World.of(WORKFLOW, {}, files)).settle();
  world.feed({ type: 'cancel', runId: ROOT, force: false, by: 'me' });
  const hashes = world
    .settle()
    .log.filter(({ event }) => event.type === 'node.started' && event.payload.hash)
    .map(({ event: { payload } }) => [payload.node_id, payload.hash]);
  expect(Object.fromEntries(hashes)).toMatchInlineSnapshot(`
    {
      "agent": "Muyp7SIIb0tkGUQo",
      "approval": "-vCmq5NdA2Ld7Awp",
      "dispatch[one]": "XNLI07RDWYwusoBB",
      "dispatch[two]": "pVF60s1if1MXTNV8",
      "exits": "jAob9uQdPI6nc90J",
      "gate": "u2P7zk_p4JimNVLO",
      "http": "ZScQZd_VQ2yBsQ56",
      "inner": "h4kdz_k_3gF0tSVh",
      "javascript": "hdRrL6NuaG1ncGJp",
      "linear": "uZq5KzxvymngYOEf",
      "loop[0].count": "rkwKVL5Q8A97iIwC",
      "loop[0].item": "j_QJ2JHd9HNy2ppj",
      "moderated": "m_zK1bhZHuYTq8d4",
      "python": "RpQuYt-GSncAT-jK",
      "router": "ssc8igmMhquImXdV",
      "schema": "GZB0EGuVJys7oxqg",
      "shell": "e0k8_BXP_42czgbp",
      "signal": "nmkE34AZgjgfggVE",
      "subject": "BS6fcjXN1zjrKANd",
      "synthesize": "UeZRs4YJOaeSClE2",
      "timer": "9DDmc9k6w_iAyLVS",
      "tools": "u1G1dKIYgpOlkX5N",
      "value": "DS8gPMFXD8hSHqVz",
      "~artifacts": "op0aUqnBazDs0dyq",
    }
  `);
});

test('each request setting of an LLM block changes its hash', async () => {
  const keys = [
    '',
    'reasoning: low',
    'top_p: 1',
    'stop: x',
    'seed: 1',
    'seed: 2',
    'options: { a: { b: 1 } }',
  ];
  const hashes = new Set();
  for (const key of keys) {
    const { log } = (await World.of(`blocks: { a: { type: linear, prompt: x, ${key} } }`)).settle();
    hashes.add(log.find(({ event }) => event.type === 'node.started').event.payload.hash);
  }
  expect(hashes.size).toBe(keys.length);
});
