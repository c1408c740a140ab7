import { deepStrictEqual } from 'node:assert';
import type { Run } from '#contracts';
import { Stage, type StageOptions } from '../test/support/stage.js';

export interface Figure {
  name: string;
  measured: string;
  target: string;
  holds: boolean;
}

export function atMost(name: string, value: number, limit: number, unit: string, detail?: string): Figure {
  const shown = `${Number(value.toPrecision(3))}${unit}`;
  return {
    name,
    measured: detail ? `${shown} (${detail})` : shown,
    target: `at most ${limit}${unit}`,
    holds: value <= limit,
  };
}

export function atLeast(name: string, value: number, limit: number, unit: string, detail?: string): Figure {
  return {
    ...atMost(name, value, limit, unit, detail),
    target: `at least ${limit}${unit}`,
    holds: value >= limit,
  };
}

export function quantile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * share)] ?? NaN;
}

/** In milliseconds. */
export async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The median of each measurement. They take turns, so that a change in the machine's speed falls on all alike. */
export async function medians(rounds: number, ...measurements: (() => Promise<number>)[]): Promise<number[]> {
  const results = measurements.map((): number[] => []);
  for (let round = -1; round < rounds; round++) {
    for (const [index, measure] of measurements.entries()) {
      const value = await measure();
      // The first round only warms up.
      if (round >= 0) results[index]?.push(value);
    }
  }
  return results.map((values) => quantile(values, 0.5));
}

export async function onStage<Result>(
  options: StageOptions,
  work: (stage: Stage) => Promise<Result>,
): Promise<Result> {
  const stage = new Stage(options);
  try {
    return await work(await stage.start());
  } finally {
    await stage.stop();
  }
}

/** Does something `count` times, `atOnce` at a time. */
export async function repeat(count: number, atOnce: number, work: () => Promise<unknown>): Promise<void> {
  let left = count;
  const lane = async (): Promise<void> => {
    while (left-- > 0) await work();
  };
  await Promise.all(Array.from({ length: atOnce }, lane));
}

export function expectResult(run: Run, result: unknown): void {
  deepStrictEqual([run.error, run.outputs], [null, { result }]);
}
