import { Failure } from '#contracts';
import { type Outcome, type Place, levelsOf } from '#engine';
import { BLOCK_DEFINITIONS, type Block, type Mock, type TestCase } from '#language';

export function pathOf(place: Place): string {
  return levelsOf(place)
    .toReversed()
    .map(({ block }) => block.id)
    .join('.');
}

const MOCK_REASONS = {
  model: 'would call a model',
  network: 'would use the network',
  secret: 'needs a secret',
};

/** Why a block cannot run in a workflow test, if it cannot. */
export function whyMockIsNeeded({ traits: { callsOut, waitsFor } }: Block): string | undefined {
  if (callsOut) return MOCK_REASONS[callsOut];
  return waitsFor && waitsFor !== 'time' ? 'would wait for someone' : undefined;
}

function outcomeOf(mock: Mock, { type, exits }: Block): Outcome {
  if ('error' in mock) return new Failure(mock.error.code, mock.error.message);
  const completeMock = BLOCK_DEFINITIONS.get(type)?.completeMock;
  return completeMock?.(mock, exits) ?? { output: mock.output ?? null, exit: mock.exit ?? exits[0] };
}

/** Of a list, each pass of the nearest loop gets the next; outside a loop, each attempt does. The last one repeats. */
export function mockedOutcome({ mocks }: TestCase, place: Place, attempt: number): Outcome | undefined {
  const line = levelsOf(place).toReversed();
  const ids = line.map(({ block }) => block.id);
  const list = ids.map((_id, start) => mocks.get(ids.slice(start).join('.'))).find(Boolean) ?? [];
  const turn = line.findLast(({ frame }) => frame.kind === 'pass')?.frame.index ?? attempt - 1;
  const mock = list[turn] ?? list.at(-1);
  return mock && outcomeOf(mock, place.block);
}
