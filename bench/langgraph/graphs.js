// The benchmark's work as LangGraph graphs, in a process of its own. It answers each order with one figure.
import { deepStrictEqual } from 'node:assert';
import { randomUUID } from 'node:crypto';
import { statSync } from 'node:fs';
import { Annotation, END, START, StateGraph } from '@langchain/langgraph';
import { SqliteSaver } from '@langchain/langgraph-checkpoint-sqlite';
import { ChatOpenAI } from '@langchain/openai';

/** @typedef {{ work: 'chain' | 'fan' | 'model', size: number, runs: number, atOnce: number }} Order */
/** @typedef {{ sum: number, text: string }} Values */

const [file = '', synchronous, baseURL] = process.argv.slice(2);
const checkpointer = SqliteSaver.fromConnString(file);
// The first read sets the tables up, and WAL with them.
await checkpointer.getTuple({ configurable: { thread_id: '' } });
if (synchronous === 'FULL') checkpointer.db.pragma('synchronous = FULL');
const model = new ChatOpenAI({
  model: 'gpt-4.1-mini',
  apiKey: 'none',
  streaming: false,
  configuration: { baseURL },
});

const State = Annotation.Root({
  sum: Annotation({
    reducer: (/** @type {number} */ sum, /** @type {number} */ more) => sum + more,
    default: () => 0,
  }),
  text: Annotation({
    reducer: (/** @type {string} */ _old, /** @type {string} */ text) => text,
    default: () => '',
  }),
});

const addOne = () => ({ sum: 1 });
const ask = async (/** @type {Values} */ { text }) => ({ text: (await model.invoke(`${text}x`)).text });

/** @param {Order} order */
function compile({ work, size }) {
  const ids = Array.from({ length: size }, (_, index) => `b${index}`);
  const graph = new StateGraph(State).addNode(
    Object.fromEntries(ids.map((id) => [id, work === 'model' ? ask : addOne])),
  );
  if (work === 'fan') {
    for (const id of ids) graph.addEdge(START, id);
    graph
      .addNode('join', () => ({}))
      .addEdge(ids, 'join')
      .addEdge('join', END);
  } else {
    for (const [index, id] of [...ids, END].entries()) graph.addEdge(ids[index - 1] ?? START, id);
  }
  return graph.compile({ checkpointer });
}

/** @type {Map<string, ReturnType<typeof compile>>} */
const graphs = new Map();

/** @param {Order} order */
async function time(order) {
  const { work, size, runs, atOnce } = order;
  const graph = graphs.get(work + size) ?? compile(order);
  graphs.set(work + size, graph);
  const start = performance.now();
  let left = runs;
  const lane = async () => {
    while (left-- > 0) {
      const result = await graph.invoke(
        {},
        { configurable: { thread_id: randomUUID() }, durability: 'sync', recursionLimit: size + 10 },
      );
      deepStrictEqual(
        result,
        work === 'model' ? { sum: 0, text: 'X'.repeat(size) } : { sum: size, text: '' },
      );
    }
  };
  await Promise.all(Array.from({ length: atOnce }, lane));
  return performance.now() - start;
}

function bytes() {
  checkpointer.db.pragma('wal_checkpoint(TRUNCATE)');
  return statSync(file).size;
}

process.on('message', async (/** @type {Order | 'bytes'} */ order) =>
  process.send?.(order === 'bytes' ? bytes() : await time(order)),
);
process.send?.(0);
