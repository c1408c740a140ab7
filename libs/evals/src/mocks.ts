import { Failure, isJsonObject } from '#contracts';
import { type Outcome, type Place, levelsOf } from '#engine';
import type { Block, Mock, TestCase } from '#language';

export function pathOf(place: Place): string {
  return levelsOf(place)
    .toReversed()
    .map(({ block }) => block.id)
    .join('.');
}

/** Why a block cannot run in a test, if it cannot. */
export function callsOut(block: Block): string | undefined {
  if ('call' in block) return 'would call a model';
  if (block.type === 'http' || (block.type === 'shell' && block.command.network))
    return 'would use the network';
  if (block.type === 'shell' && block.secrets.size > 0) return 'needs a secret';
  return block.type === 'approval' || (block.type === 'wait' && block.until.kind === 'signal')
    ? 'would wait for someone'
    : undefined;
}

function outcomeOf(mock: Mock, block: Block): Outcome {
  if ('error' in mock) return new Failure(mock.error.code, mock.error.message);
  const { output } = mock;
  const exit =
    mock.exit ??
    (block.type === 'gate' && isJsonObject(output) && output['pass'] === false ? 'fail' : block.exits[0]);
  if (output !== undefined) return { output, exit };
  if (block.type === 'gate') return { output: { pass: exit === 'pass', reason: 'mocked' }, exit };
  return { output: block.type === 'approval' || block.type === 'router' ? (exit ?? null) : null, exit };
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
