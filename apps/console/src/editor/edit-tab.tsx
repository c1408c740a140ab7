import { setDiagnostics } from '@codemirror/lint';
import { EditorView } from '@codemirror/view';
import { CircleAlert, CircleCheck, TriangleAlert } from 'lucide-react';
import { useEffect, useEffectEvent, useMemo, useRef } from 'react';
import type { Diagnostic } from '#contracts';
import { Notice, ActionError } from '../ui/states.js';
import { isDraftPersisted, storeDraft } from '../workflows/draft.js';
import { GraphPane } from '../workflows/graph-pane.js';
import { type WorkflowState, baseOf } from '../workflows/workflow-state.js';
import { useValidation } from '../workflows/validation.js';
import { editingExtensions, offsetOf, toEditorDiagnostic } from './editing-extensions.js';
import { baseExtensions } from './base-extensions.js';

function hasText(view: EditorView, text: string): boolean {
  return view.state.doc.eq(view.state.toText(text));
}

export function EditTab({ workflow }: { workflow: WorkflowState }) {
  const { id, onMain, draft } = workflow;
  const file = onMain?.path ?? `workflows/${id}.yaml`;
  const text = draft?.yaml ?? onMain?.yaml_content ?? '';
  const { diagnostics, warnings, validatedYaml, graph, error } = useValidation(workflow);
  const problems = useMemo(
    () => [
      ...diagnostics.map((diagnostic) => ({ diagnostic, severity: 'error' as const })),
      ...warnings.map((diagnostic) => ({ diagnostic, severity: 'warning' as const })),
    ],
    [diagnostics, warnings],
  );
  const container = useRef<HTMLDivElement>(null);
  const editor = useRef<EditorView>(undefined);

  const current = useEffectEvent(() => ({ text, graph }));
  const onEdit = useEffectEvent((view: EditorView) => {
    if (hasText(view, text)) return;
    const base = draft ? draft.base : baseOf(onMain);
    // CodeMirror drops the line endings, so CRLF is restored. Otherwise every line of such a file would change.
    const yaml = view.state.doc.toJSON().join(base?.yaml.includes('\r\n') ? '\r\n' : '\n');
    storeDraft(id, yaml === onMain?.yaml_content ? undefined : { yaml, base });
  });
  useEffect(() => {
    const view = new EditorView({
      parent: container.current ?? undefined,
      doc: current().text,
      extensions: [
        baseExtensions(file),
        editingExtensions(() => current().graph),
        EditorView.updateListener.of((update) => {
          if (update.docChanged) onEdit(update.view);
        }),
      ],
    });
    editor.current = view;
    return () => view.destroy();
  }, [file]);

  // The text also changes from outside: by a discard, a push, or an edit in another tab.
  useEffect(() => {
    const view = editor.current;
    if (view && !hasText(view, text))
      view.dispatch({ changes: { from: 0, to: view.state.doc.length, insert: text } });
  }, [text]);

  useEffect(() => {
    const view = editor.current;
    if (!view || validatedYaml !== text) return;
    const inThisFile = problems.filter(({ diagnostic }) => diagnostic.file === file);
    view.dispatch(
      setDiagnostics(
        view.state,
        inThisFile.map(({ diagnostic, severity }) =>
          toEditorDiagnostic(view.state.doc, diagnostic, severity),
        ),
      ),
    );
  }, [problems, validatedYaml, text, file]);

  const goTo = (diagnostic: Diagnostic): void => {
    const view = editor.current;
    view?.dispatch({ selection: { anchor: offsetOf(view.state.doc, diagnostic) }, scrollIntoView: true });
    view?.focus();
  };

  return (
    <div className="split">
      <div className="edit-side">
        {draft && draft.base?.yaml !== baseOf(onMain)?.yaml && (
          <Notice tone="warning">This file has changed on main since you began. Save shows how.</Notice>
        )}
        {!isDraftPersisted(id) && (
          <Notice tone="warning">This browser will not store your edit, so save it before you reload.</Notice>
        )}
        <div ref={container} className="code" />
        <ActionError error={error} />
        <div className="problems" role="status" aria-label="Problems">
          {problems.map(({ diagnostic, severity }, index) => (
            <button
              key={index}
              type="button"
              className={severity === 'error' ? 'is-failed' : 'is-paused'}
              disabled={diagnostic.file !== file}
              onClick={() => goTo(diagnostic)}
            >
              {severity === 'error' ? <CircleAlert /> : <TriangleAlert role="img" aria-label="Warning" />}
              <code>{`${diagnostic.file === file ? '' : `${diagnostic.file}:`}${diagnostic.line}:${diagnostic.column}`}</code>
              <span>{diagnostic.message}</span>
            </button>
          ))}
          {problems.length === 0 && !error && (
            <p className="is-completed">
              <CircleCheck />
              <span className="grow">No problems</span>
              <span className="muted keys">Ctrl+Space completes · Esc, then Tab, leaves the editor</span>
            </p>
          )}
        </div>
      </div>
      <GraphPane graph={graph} isStale={diagnostics.length > 0} />
    </div>
  );
}
