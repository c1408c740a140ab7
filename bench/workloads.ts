/** Its result is its number of items. */
export function loopOver(items: number): string {
  return `blocks:
  all: { type: loop, each: "{{ (1..${items}) }}", max_iterations: ${items}, blocks: { v: { type: value, value: "{{ loop.item }}" } } }
outputs: { result: "{{ blocks.all.output | last }}" }`;
}

function chain(length: number, block: (needs: string | undefined) => string): string {
  const blocks = Array.from(
    { length },
    (_, index) => `  b${index}: { ${block(index === 0 ? undefined : `b${index - 1}`)} }`,
  );
  return `blocks:\n${blocks.join('\n')}\noutputs: { result: "{{ blocks.b${length - 1}.output }}" }`;
}

/** Each block adds one to what it is given, so the result is the length; as with `codeChain`. */
export function valueChain(length: number): string {
  return chain(length, (needs) =>
    needs ? `type: value, needs: ${needs}, value: "{{ upstream | plus: 1 }}"` : 'type: value, value: 1',
  );
}

export function codeChain(length: number): string {
  return chain(
    length,
    (needs) =>
      `type: code, code: "export default ({ n }) => n + 1", ${needs ? `needs: ${needs}, with: { n: "{{ upstream }}" }` : 'with: { n: 0 }'}`,
  );
}

/** With a model that repeats its prompt in capitals, the result is an X for each block. */
export function modelChain(length: number): string {
  return chain(length, (needs) =>
    needs ? `type: linear, needs: ${needs}, prompt: "{{ upstream }}x"` : 'type: linear, prompt: x',
  );
}

/** Its result is its width. */
export function fanOut(width: number): string {
  const ids = Array.from({ length: width }, (_, index) => `b${index}`);
  return `blocks:
${ids.map((id) => `  ${id}: { type: value, value: 1 }`).join('\n')}
  join: { type: value, needs: [${ids.join()}], merge: array, value: "{{ upstream | sum }}" }
outputs: { result: "{{ blocks.join.output }}" }`;
}
