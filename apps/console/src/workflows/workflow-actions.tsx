import { GitCommitHorizontal, GitCompareArrows, Play, Undo2 } from 'lucide-react';
import { useEffect, useEffectEvent, useState } from 'react';
import { Button } from '../ui/button.js';
import { ConfirmDialog, Dialog } from '../ui/dialog.js';
import { Diff } from '../ui/diff.js';
import { BacktestDialog } from './backtest-dialog.js';
import { storeDraft } from './draft.js';
import { RunForm } from './run-form.js';
import { SaveDialog } from './save-dialog.js';
import type { WorkflowState } from './workflow-state.js';

const UNEDITED = 'Edit the workflow first.';

export function WorkflowActions({
  workflow,
  tabHasRunForm,
}: {
  workflow: WorkflowState;
  tabHasRunForm: boolean;
}) {
  const { id, onMain, draft } = workflow;
  const [open, setOpen] = useState<'run' | 'backtest' | 'save' | 'discard'>();
  const onClose = (): void => setOpen(undefined);

  const onKey = useEffectEvent((event: KeyboardEvent) => {
    if (!(event.ctrlKey || event.metaKey) || open) return;
    if (event.key === 's') setOpen(draft && 'save');
    else if (event.key === 'Enter' && !tabHasRunForm) setOpen('run');
    else return;
    event.preventDefault();
    event.stopPropagation();
  });
  useEffect(() => {
    const listener = (event: KeyboardEvent): void => onKey(event);
    // The capture phase comes before the editor, which binds these keys too.
    addEventListener('keydown', listener, { capture: true });
    return () => removeEventListener('keydown', listener, { capture: true });
  }, []);

  const discard = (): void => {
    storeDraft(id, undefined);
    onClose();
  };
  const ifEdited = { disabled: !draft, title: draft ? undefined : UNEDITED };
  return (
    <div className="actions">
      {draft && (
        <Button variant="quiet" icon={Undo2} onClick={() => setOpen('discard')}>
          Discard
        </Button>
      )}
      {!tabHasRunForm && (
        <Button icon={Play} requiredScope={draft ? 'simulate' : 'run'} onClick={() => setOpen('run')}>
          Run
        </Button>
      )}
      {(draft ?? !tabHasRunForm) && (
        <>
          <Button
            icon={GitCompareArrows}
            requiredScope="simulate"
            {...ifEdited}
            onClick={() => setOpen('backtest')}
          >
            Backtest
          </Button>
          <Button
            variant={draft && 'primary'}
            icon={GitCommitHorizontal}
            requiredScope="push"
            {...ifEdited}
            onClick={() => setOpen('save')}
          >
            Save
          </Button>
        </>
      )}
      {open === 'run' && (
        <Dialog title={`Run ${onMain?.name ?? id}`} onClose={onClose}>
          <RunForm workflow={workflow} />
        </Dialog>
      )}
      {draft && open === 'backtest' && <BacktestDialog workflowId={id} draft={draft} onClose={onClose} />}
      {draft && open === 'save' && <SaveDialog workflow={workflow} draft={draft} onClose={onClose} />}
      {draft && open === 'discard' && (
        <ConfirmDialog
          wide
          danger
          title="Discard your edit?"
          confirmLabel="Discard the edit"
          action={{ mutate: discard }}
          onClose={onClose}
        >
          <Diff before={onMain?.yaml_content ?? ''} after={draft.yaml} titles={['On main', 'Your edit']} />
        </ConfirmDialog>
      )}
    </div>
  );
}
