import { type CompletionSource, acceptCompletion, autocompletion } from '@codemirror/autocomplete';
import { defaultKeymap, history, historyKeymap, indentWithTab } from '@codemirror/commands';
import { type Diagnostic as EditorDiagnostic, lintGutter, lintKeymap } from '@codemirror/lint';
import type { Extension, Text } from '@codemirror/state';
import { EditorView, highlightActiveLine, keymap } from '@codemirror/view';
import type { Diagnostic, GraphView } from '#contracts';
import { type Schema, suggest } from './suggestions.js';

/** The build replaces this name with the content of `dist/schemas/workflow.json`. */
declare const WORKFLOW_SCHEMA: Schema;

function completions(graph: () => GraphView | null): CompletionSource {
  return (context) => {
    const { doc } = context.state;
    const line = doc.lineAt(context.pos);
    const beforeCursor = line.text.slice(0, context.pos - line.from);
    const word = /[\w-]*$/.exec(beforeCursor)?.[0] ?? '';
    if (!context.explicit && !word && !/(\.|: |\{\{ )$/.test(beforeCursor)) return null;
    const options = suggest(WORKFLOW_SCHEMA, graph(), doc.toJSON(), line.number - 1, beforeCursor);
    return { from: context.pos - word.length, options, validFor: /^[\w-]*$/ };
  };
}

/**
 * Handles typing over a selection. Chromium would keep the colour of the replaced text in an inline style, which the
 * content security policy forbids.
 */
const typeOverSelection = EditorView.domEventHandlers({
  beforeinput({ inputType, data }, view) {
    if (inputType !== 'insertText' || data === null || view.state.selection.main.empty) return false;
    view.dispatch(view.state.replaceSelection(data), { userEvent: 'input.type', scrollIntoView: true });
    return true;
  },
});

/** The extensions that only the editor has: undo, completion, diagnostics and keys. */
export function editingExtensions(graph: () => GraphView | null): Extension {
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

/** The compiler reports only a position, so the word that starts there is underlined. */
export function toEditorDiagnostic(
  doc: Text,
  diagnostic: Diagnostic,
  severity: EditorDiagnostic['severity'],
): EditorDiagnostic {
  const from = offsetOf(doc, diagnostic);
  const word = /^[^\s,:\]]*/.exec(doc.sliceString(from, doc.lineAt(from).to))?.[0] ?? '';
  return { from, to: from + word.length, severity, message: diagnostic.message };
}
