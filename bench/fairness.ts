import { Postgres } from '../test/support/postgres.js';
import type { Stage } from '../test/support/stage.js';
import { type Figure, atMost, expectResult, onStage, repeat, timed } from './measure.js';
import { modelChain } from './workloads.js';

const BULK_CALL_MS = 1000;
const ROUNDS = 5;
const WIDTH = 2000;
const BACKLOG = 2000;

const BULK_CALL = '{ type: linear, prompt: bulk }';
const WIDE_LOOP = `blocks:
  all: { type: loop, each: "{{ (1..${WIDTH}) }}", parallel: ${WIDTH}, max_iterations: ${WIDTH}, blocks: { a: ${BULK_CALL} } }`;

/** Each starts bulk work that fills the server, and has much more waiting. */
const LOADS: Record<string, (stage: Stage) => Promise<unknown>> = {
  'a loop of 2,000 calls at once': (stage) => stage.begin(WIDE_LOOP),
  'a draft with that loop': async ({ server }) => {
    const { branch } = await server.post('/api/git/sim-branch', {
      workflow_id: 'draft',
      yaml_content: WIDE_LOOP,
    });
    return server.post('/api/runs', { workflow_id: 'draft', inputs: {}, branch });
  },
  '2,000 queued runs of another workflow': (stage) => {
    const id = stage.add(`blocks: { a: ${BULK_CALL} }`);
    return repeat(BACKLOG, 8, () => stage.server.begin(id));
  },
};

/** How long the slowest of some short runs takes under a load, from request to result, counted in bulk calls. */
async function measure(
  stage: Stage,
  name: string,
  startLoad: (stage: Stage) => Promise<unknown>,
): Promise<Figure> {
  const { server, model } = stage;
  const short = stage.add(modelChain(1));
  const runShort = async (): Promise<void> => expectResult(await server.run(short), 'X');
  await runShort();

  model.on('bulk', (call) => setTimeout(() => call.answer('done'), BULK_CALL_MS));
  await startLoad(stage);
  await model.call('bulk', 5);
  const times: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    // The worst moment to arrive is when a bulk call has just taken a place.
    await model.call('bulk', model.callsOf('bulk').length + 1);
    times.push(await timed(runShort));
  }
  const slowest = Math.max(...times);
  return atMost(
    name,
    slowest / BULK_CALL_MS,
    2,
    ' bulk calls',
    `${slowest.toFixed(0)} ms, the slowest of ${ROUNDS}`,
  );
}

export async function fairness(): Promise<Figure[]> {
  const postgres = await Postgres.create();
  const stores = { SQLite: {}, PostgreSQL: { database: () => postgres.newDatabase() } };
  const figures: Figure[] = [];
  try {
    for (const [store, options] of Object.entries(stores))
      for (const [load, startLoad] of Object.entries(LOADS))
        figures.push(
          await onStage(options, (stage) =>
            measure(stage, `A short run behind ${load}, on ${store}`, startLoad),
          ),
        );
    return figures;
  } finally {
    await postgres.remove();
  }
}
