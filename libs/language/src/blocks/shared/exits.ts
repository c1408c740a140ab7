import { type BlockResult, type Json, asText, isJsonObject } from '#contracts';

/** The end of the error message for a failed gate or a rejected approval: the reason, if the output has one. */
export function reasonSuffix(output: Json, exit: string): string {
  const reason = isJsonObject(output) ? output['reason'] : output;
  return reason === exit ? '' : `: ${asText(reason)}`;
}

/** Completes a mock of a block whose output is, by default, the name of the exit that it took. */
export function mockWithExitAsOutput(mock: Partial<BlockResult>, exits: string[]): BlockResult {
  const exit = mock.exit ?? exits[0];
  return { output: mock.output === undefined ? (exit ?? null) : mock.output, exit };
}
