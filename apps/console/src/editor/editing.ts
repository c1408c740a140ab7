import { type CompletionSource, acceptCompletion, autocompletion } from '@codemirror/autocomplete';
import { defaultKeymap, history, historyKeymap, indentWithTab } from '@codemirror/commands';
import { type Diagnostic as Mark, lintGutter, lintKeymap } from '@codemirror/lint';
import type { Extension, Text } from '@codemirror/state';
import { EditorView, highlightActiveLine, keymap } from '@codemirror/view';
import type { Diagnostic, GraphView } from '#contracts';
import { type Schema, suggest } from './suggestions.js';

/** `dist/schemas/workflow.json`, put in by the build. */
declare const WORKFLOW_SCHEMA: Schema;

function completions(graph: () => GraphView | null): CompletionSource {
  return (context) => {
    const { doc } = context.state;
    const line = doc.lineAt(context.pos);
    const written = line.text.slice(0, context.pos - line.from);
    const word = /[\w-]*$/.exec(written)?.[0] ?? '';
    if (!context.explicit && !word && !/(\.|: |\{\{ )$/.test(written)) return null;
    const options = suggest(WORKFLOW_SCHEMA, graph(), doc.toJSON(), line.number - 1, written);
    return { from: context.pos - word.length, options, validFor: /^[\w-]*$/ };
  };
}

/** Left to type over coloured text, Chromium keeps the colour in an inline style, which the page's policy forbids. */
const typeOverSelection = EditorView.domEventHandlers({
  beforeinput({ inputType, data }, view) {
    if (inputType !== 'insertText' || data === null || view.state.selection.main.empty) return false;
    view.dispatch(view.state.replaceSelection(data), { userEvent: 'input.type', scrollIntoView: true });
    return true;
  },
});

export function editing(graph: () => GraphView | null): Extension {
  return [
    history(),
    typeOverSelection,
    highlightActiveLine(),
    lintGutter(),
    autocompletion({ override: [completions(graph)], icons: false }),
    keymap.of([
      { key: 'Tab', run: acceptCompletion },
      indentWithTab,
      ...defaultKeymap,
      ...historyKeymap,
      ...lintKeymap,
    ]),
  ];
}

export function offsetOf(doc: Text, { line, column }: Diagnostic): number {
  const { from, to } = doc.line(Math.max(1, Math.min(line, doc.lines)));
  return Math.min(from + Math.max(0, column - 1), to);
}

/** The compiler names a place, and the word that starts there is underlined. */
export function toMark(doc: Text, diagnostic: Diagnostic, severity: Mark['severity']): Mark {
  const from = offsetOf(doc, diagnostic);
  const word = /^[^\s,:\]]*/.exec(doc.sliceString(from, doc.lineAt(from).to))?.[0] ?? '';
  return { from, to: from + word.length, severity, message: diagnostic.message };
}
