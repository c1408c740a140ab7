import { useMutation } from '@tanstack/react-query';
import { useState } from 'react';
import { isApiError } from '#client';
import type { SaveBody } from '#contracts';
import { queryClient, refresh } from '../api/cache.js';
import { api } from '../api/client.js';
import { Button } from '../ui/button.js';
import { ConfirmDialog, Dialog } from '../ui/dialog.js';
import { Diff } from '../ui/diff.js';
import { Notice } from '../ui/states.js';
import { type Draft, storeDraft } from './draft.js';
import { type WorkflowState, baseOf, workflowOnMainQuery } from './workflow-state.js';

interface Props {
  workflow: WorkflowState;
  draft: Draft;
  onClose: () => void;
}

function ConflictDialog({ workflow: { id, onMain }, draft, onClose }: Props) {
  const now = onMain?.yaml_content ?? '';
  return (
    <Dialog wide title="Main has changed since you began" onClose={onClose}>
      <div className="stack">
        <Notice tone="warning">
          Nothing was saved. Work this change into your edit, or save yours over it. You see the result before
          it is committed.
        </Notice>
        <Diff before={draft.base?.yaml ?? ''} after={now} titles={['When you began', 'On main now']} />
        <Diff before={now} after={draft.yaml} titles={['On main now', 'Your edit']} />
        <div className="actions end">
          <Button onClick={onClose}>Back</Button>
          <Button variant="danger" onClick={() => storeDraft(id, { yaml: draft.yaml, base: baseOf(onMain) })}>
            Keep my edit
          </Button>
        </div>
      </div>
    </Dialog>
  );
}

export function SaveDialog(props: Props) {
  const { workflow, draft, onClose } = props;
  const { id, onMain } = workflow;
  const [message, setMessage] = useState('');
  const refetchMain = () => queryClient.fetchQuery({ ...workflowOnMainQuery(id), staleTime: 0 });
  const save = useMutation({
    mutationFn: async () => {
      const body: SaveBody = {
        yaml_content: draft.yaml,
        message: message.trim() || undefined,
        base_sha: draft.base?.sha,
      };
      try {
        await api.saveWorkflow(id, body);
      } catch (error) {
        // Once main is refetched, `ConflictDialog` replaces this form.
        if (isApiError(error, 'WORKFLOW_CONFLICT') && baseOf(await refetchMain())?.yaml !== draft.base?.yaml)
          return;
        throw error;
      }
      await refetchMain();
      storeDraft(id, undefined);
      refresh('git');
      onClose();
    },
  });

  if (baseOf(onMain)?.yaml !== draft.base?.yaml) return <ConflictDialog {...props} />;
  return (
    <ConfirmDialog
      wide
      title={`Save ${onMain?.path ?? `workflows/${id}.yaml`}`}
      confirmLabel="Commit to main"
      action={save}
      onClose={onClose}
    >
      <Diff before={draft.base?.yaml ?? ''} after={draft.yaml} titles={['On main', 'Your edit']} />
      <label className="field">
        <span>Commit message</span>
        <input
          placeholder={`${onMain ? 'Update' : 'Add'} ${id}`}
          value={message}
          onChange={(event) => setMessage(event.target.value)}
        />
      </label>
    </ConfirmDialog>
  );
}
