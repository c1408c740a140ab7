import { GitCommitHorizontal, GitCompareArrows, Play, Undo2 } from 'lucide-react';
import { useEffect, useEffectEvent, useState } from 'react';
import { Button } from '../ui/button.js';
import { Confirm, Dialog } from '../ui/dialog.js';
import { Diff } from '../ui/diff.js';
import { BacktestDialog } from './backtest.js';
import { keepDraft } from './draft.js';
import { RunForm } from './run-form.js';
import { SaveDialog } from './save-dialog.js';
import type { Subject } from './subject.js';

const UNEDITED = 'Edit the workflow first.';

export function WorkflowActions({ subject, hasOwnForm }: { subject: Subject; hasOwnForm: boolean }) {
  const { id, main, draft } = subject;
  const [open, setOpen] = useState<'run' | 'backtest' | 'save' | 'discard'>();
  const onClose = (): void => setOpen(undefined);

  const onKey = useEffectEvent((event: KeyboardEvent) => {
    if (!(event.ctrlKey || event.metaKey) || open) return;
    if (event.key === 's') setOpen(draft && 'save');
    else if (event.key === 'Enter' && !hasOwnForm) setOpen('run');
    else return;
    event.preventDefault();
    event.stopPropagation();
  });
  useEffect(() => {
    const listener = (event: KeyboardEvent): void => onKey(event);
    // Before the editor, which has its own use for these keys.
    addEventListener('keydown', listener, true);
    return () => removeEventListener('keydown', listener, true);
  }, []);

  const discard = (): void => {
    keepDraft(id, undefined);
    onClose();
  };
  const ifEdited = { disabled: !draft, title: draft ? undefined : UNEDITED };
  return (
    <div className="actions">
      {draft && (
        <Button look="quiet" icon={Undo2} onClick={() => setOpen('discard')}>
          Discard
        </Button>
      )}
      {!hasOwnForm && (
        <Button icon={Play} needs={draft ? 'simulate' : 'run'} onClick={() => setOpen('run')}>
          Run
        </Button>
      )}
      {(draft ?? !hasOwnForm) && (
        <>
          <Button icon={GitCompareArrows} needs="simulate" {...ifEdited} onClick={() => setOpen('backtest')}>
            Backtest
          </Button>
          <Button
            look={draft && 'primary'}
            icon={GitCommitHorizontal}
            needs="push"
            {...ifEdited}
            onClick={() => setOpen('save')}
          >
            Save
          </Button>
        </>
      )}
      {open === 'run' && (
        <Dialog title={`Run ${main?.name ?? id}`} onClose={onClose}>
          <RunForm subject={subject} />
        </Dialog>
      )}
      {draft && open === 'backtest' && <BacktestDialog workflowId={id} draft={draft} onClose={onClose} />}
      {draft && open === 'save' && <SaveDialog subject={subject} draft={draft} onClose={onClose} />}
      {draft && open === 'discard' && (
        <Confirm
          wide
          danger
          title="Discard your edit?"
          verb="Discard the edit"
          action={{ mutate: discard }}
          onClose={onClose}
        >
          <Diff before={main?.yaml_content ?? ''} after={draft.yaml} titles={['On main', 'Your edit']} />
        </Confirm>
      )}
    </div>
  );
}
