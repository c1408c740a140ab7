/** A chain whose blocks each add one to what they are given, so its result is its length. */
export function valueChain(length: number): string {
  const blocks = Array.from({ length }, (_, index) =>
    index === 0
      ? '  b0: { type: value, value: 1 }'
      : `  b${index}: { type: value, needs: b${index - 1}, value: "{{ upstream | plus: 1 }}" }`,
  );
  return `blocks:\n${blocks.join('\n')}\noutputs: { result: "{{ blocks.b${length - 1}.output }}" }`;
}

/** Its result is its number of items. */
export function loopOver(items: number): string {
  return `blocks:
  all: { type: loop, each: "{{ (1..${items}) }}", max_iterations: ${items}, blocks: { v: { type: value, value: "{{ loop.item }}" } } }
outputs: { result: "{{ blocks.all.output | last }}" }`;
}
