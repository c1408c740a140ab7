import { toValueSync } from 'liquidjs';
import type { Json } from '#contracts';
import type { Reporter } from '../diagnostics/collector.js';
import { InsertedText, createContext, liquid, segmentedContexts } from './liquid.js';
import {
  type Compiled,
  type Scope,
  type ValueTemplate,
  parseTemplate,
  withTemplateErrors,
} from './template.js';

/** These tags print or transform a value without `{{ }}`, so its text could not be told apart from literal text. */
const FORBIDDEN_TAGS = ['capture', 'cycle', 'echo', 'tablerow'];

/**
 * Rendered text, split into the author's literal text, the inserted values and the secrets. The engine never sees a
 * secret's value: a secret's `text` is its name, and the executor substitutes the value. The `http` executor also uses
 * the split to URL-encode only the inserted values.
 *
 * This is a class, so that JSON from a user or a model can never be mistaken for it. It goes into node hashes as JSON,
 * so its properties must not be renamed.
 */
export class SegmentedText {
  constructor(readonly list: { kind: 'literal' | 'value' | 'secret'; text: string }[]) {}

  /** The names of the secrets in the text. */
  get secrets(): string[] {
    return this.list.filter(({ kind }) => kind === 'secret').map(({ text }) => text);
  }

  /** Returns the whole text, with each secret replaced by the result of `resolveSecret`. */
  join(resolveSecret: (name: string) => string): string {
    return this.list.map(({ kind, text }) => (kind === 'secret' ? resolveSecret(text) : text)).join('');
  }
}

/** JSON in which a string that contains a secret is a `SegmentedText`. */
export type JsonWithSecrets = Json | SegmentedText | JsonWithSecrets[] | { [key: string]: JsonWithSecrets };

/** Compiles a template that may contain `{{ secrets.NAME }}`, and adds the names of those secrets to `secretNames`. */
export function compileSegmentedText(
  source: string,
  label: string,
  report: Reporter,
  secretNames: Set<string>,
): Compiled<ValueTemplate<SegmentedText>> {
  const { result: parsed, references, tags } = parseTemplate(source, report);
  for (const [tag, offset] of tags) {
    if (FORBIDDEN_TAGS.includes(tag))
      report(offset, 'template_syntax', `"${tag}" is not available in ${label}; make the value in "with"`);
  }
  const secretReferences = references.filter(
    ({ path, isWholeOutput }) => isWholeOutput && path.length === 2 && path[0] === 'secrets',
  );
  const secrets = Object.fromEntries(
    secretReferences.map(({ path: [, name = ''] }) => [name, new InsertedText('secret', name)]),
  );
  for (const name of Object.keys(secrets)) secretNames.add(name);

  const render = (scope: Scope): SegmentedText =>
    withTemplateErrors(label, () => {
      const rendered = new SegmentedText([]);
      const context = createContext(scope);
      segmentedContexts.add(context);
      context.push({ secrets });
      const write = (segment: unknown): void => {
        const { kind, text } =
          segment instanceof InsertedText ? segment : ({ kind: 'literal', text: String(segment) } as const);
        // `outputEscape` has already counted the length of a value.
        context.memoryLimit.use(kind === 'value' ? 1 : text.length);
        rendered.list.push({ kind, text });
      };
      toValueSync(liquid.renderer.renderTemplates(parsed, context, { write, buffer: '' }));
      return rendered;
    });
  // Any other use of `secrets` stays in the list, and the reference check rejects it.
  const otherReferences = references.filter((reference) => !secretReferences.includes(reference));
  return { result: { render }, references: otherReferences };
}
