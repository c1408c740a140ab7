import { Cluster } from '../test/support/cluster.js';
import { Postgres } from '../test/support/postgres.js';
import { type Figure, atLeast, expectResult, medians, repeat, timed } from './measure.js';
import { modelChain } from './workloads.js';

const CALL_MS = 200;
const NODE_LIMIT = 4;
const RUNS_PER_SERVER = 40;

export async function clusterThroughput(): Promise<Figure[]> {
  const postgres = await Postgres.create();
  const clusters: Cluster[] = [];
  try {
    for (const size of [1, 3]) {
      const env = { PINRUN_MAX_CONCURRENT_RUNS: '100', PINRUN_MAX_CONCURRENT_NODES: String(NODE_LIMIT) };
      const cluster = new Cluster(await postgres.newDatabase(), { 'workflows/ask.yaml': modelChain(2) }, env);
      clusters.push(cluster);
      await cluster.start(size);
      cluster.model.on('', (call) => setTimeout(() => call.answer(call.prompt.toUpperCase()), CALL_MS));
    }
    const rateOf =
      ({ servers }: Cluster) =>
      async (): Promise<number> => {
        const ms = await timed(() =>
          Promise.all(
            servers.map((server) =>
              repeat(RUNS_PER_SERVER, 2 * NODE_LIMIT, async () =>
                expectResult(await server.run('ask'), 'XX'),
              ),
            ),
          ),
        );
        return (servers.length * RUNS_PER_SERVER * 1000) / ms;
      };
    const [one = NaN, three = NaN] = await medians(3, ...clusters.map(rateOf));
    return [
      atLeast(
        'Three servers against one, with model calls of 200 ms',
        three / one,
        2.5,
        'x',
        `${three.toFixed(1)} against ${one.toFixed(1)} runs/s`,
      ),
    ];
  } finally {
    for (const cluster of clusters) await cluster.stop();
    await postgres.remove();
  }
}
