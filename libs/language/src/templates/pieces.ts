import { toValueSync } from 'liquidjs';
import type { Json } from '#contracts';
import type { Reporter } from '../source/problems.js';
import { Inserted, contextFor, contextsInPieces, liquid } from './liquid.js';
import { type Compiled, type Scope, type ValueTemplate, evaluate, parse } from './template.js';

/** These would print or rework a value behind the back of `{{ }}`. */
const REFUSED_TAGS = ['capture', 'cycle', 'echo', 'tablerow'];

/**
 * Rendered text that still knows what its author wrote and what was set into it. A secret's `text` is its name. It
 * is a class, so that no JSON from a user or a model can pass for one.
 */
export class Pieces {
  constructor(readonly list: { kind: 'literal' | 'value' | 'secret'; text: string }[]) {}

  get secrets(): string[] {
    return this.list.filter(({ kind }) => kind === 'secret').map(({ text }) => text);
  }

  join(secret: (name: string) => string): string {
    return this.list.map(({ kind, text }) => (kind === 'secret' ? secret(text) : text)).join('');
  }
}

/** JSON whose texts may hold secrets. */
export type Sealed = Json | Pieces | Sealed[] | { [key: string]: Sealed };

export function compilePieces(
  source: string,
  label: string,
  report: Reporter,
  named: Set<string>,
): Compiled<ValueTemplate<Pieces>> {
  const { result: parsed, references, tags } = parse(source, report);
  for (const [tag, offset] of tags) {
    if (REFUSED_TAGS.includes(tag))
      report(offset, 'template_syntax', `"${tag}" is not available in ${label}; make the value in "with"`);
  }
  const uses = references.filter(({ path, bare }) => bare && path.length === 2 && path[0] === 'secrets');
  const secrets = Object.fromEntries(
    uses.map(({ path: [, name = ''] }) => [name, new Inserted('secret', name)]),
  );
  for (const name of Object.keys(secrets)) named.add(name);

  const render = (scope: Scope): Pieces =>
    evaluate(label, () => {
      const pieces = new Pieces([]);
      const context = contextFor(scope);
      contextsInPieces.add(context);
      context.push({ secrets });
      const write = (piece: unknown): void => {
        const { kind, text } =
          piece instanceof Inserted ? piece : ({ kind: 'literal', text: String(piece) } as const);
        context.memoryLimit.use(kind === 'value' ? 1 : text.length);
        pieces.list.push({ kind, text });
      };
      toValueSync(liquid.renderer.renderTemplates(parsed, context, { write, buffer: '' }));
      return pieces;
    });
  return { result: { render }, references: references.filter((reference) => !uses.includes(reference)) };
}
