import { type Figure, atMost, expectResult, medians, onStage, timed } from './measure.js';
import { loopOver, valueChain } from './workloads.js';

/** Whether a step costs the same however large its run is. */
export function scaling(): Promise<Figure[]> {
  return onStage({}, async (stage) => {
    const compare = async (
      name: string,
      workload: (size: number) => string,
      sizes: number[],
    ): Promise<Figure> => {
      const perStep = sizes.map((size) => {
        const id = stage.add(workload(size));
        return async () => (await timed(async () => expectResult(await stage.server.run(id), size))) / size;
      });
      const [small = NaN, large = NaN] = await medians(9, ...perStep);
      return atMost(name, large / small, 1.2, 'x', `${large.toFixed(3)} against ${small.toFixed(3)} ms`);
    };
    return [
      await compare('A block in a chain of 1,000, against one in 100', valueChain, [100, 1000]),
      await compare('An item in a loop of 10,000, against one in 1,000', loopOver, [1000, 10_000]),
    ];
  });
}
