import { RATE_LIMITS, type RateLimit } from '../test/support/rate-limits.js';
import type { Stage } from '../test/support/stage.js';
import { type Figure, atMost, expectResult, onStage, timed } from './measure.js';

const ITEMS = 1000;
const PER_SECOND = 20;
const ANSWER_MS = 100;
/** The first second's requests may all go at once. */
const LEAST_MS = ((ITEMS - PER_SECOND) / PER_SECOND) * 1000 + ANSWER_MS;

const LOOP = `blocks:
  all: { type: loop, each: "{{ (1..${ITEMS}) }}", parallel: 50, max_iterations: ${ITEMS}, blocks: { a: { type: linear, prompt: item } } }
outputs: { result: "{{ blocks.all.output.size }}" }`;

const PROVIDERS: [counting: keyof typeof RATE_LIMITS, sendsRetryAfter: boolean][] = [
  ['a token bucket', false],
  ['a fixed window', true],
  ['a sliding window', true],
  ['a sliding window', false],
];

async function measure(
  stage: Stage,
  name: string,
  accepts: RateLimit,
  sendsRetryAfter: boolean,
): Promise<Figure[]> {
  const { server, model } = stage;
  model.on('item', (call) => {
    if (accepts(performance.now())) setTimeout(() => call.answer('done'), ANSWER_MS);
    else call.refuse(429, 'Rate limit reached', sendsRetryAfter ? { 'retry-after': '1' } : {});
  });
  const id = stage.add(LOOP);
  const ms = await timed(async () => expectResult(await server.run(id), ITEMS));
  const requests = model.calls.length;
  return [
    atMost(
      `${name}: time, against the least possible`,
      ms / LEAST_MS,
      1.3,
      'x',
      `${(ms / 1000).toFixed(1)} s`,
    ),
    atMost(`${name}: requests refused`, (100 * (requests - ITEMS)) / requests, 15, '%', `of ${requests}`),
  ];
}

/** A wide loop against a provider that allows 20 requests a second, with no `limits` and no `retry`. */
export async function throttling(): Promise<Figure[]> {
  const figures: Figure[] = [];
  for (const [counting, sendsRetryAfter] of PROVIDERS) {
    const name = `1,000 calls against ${counting}, ${sendsRetryAfter ? 'with' : 'without'} Retry-After`;
    const accepts = RATE_LIMITS[counting](PER_SECOND);
    figures.push(...(await onStage({}, (stage) => measure(stage, name, accepts, sendsRetryAfter))));
  }
  return figures;
}
