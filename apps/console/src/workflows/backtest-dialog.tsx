import { useMutation } from '@tanstack/react-query';
import { useState } from 'react';
import { useLocation } from 'wouter';
import { LIMITS } from '#contracts/limits';
import { api } from '../api/client.js';
import { ConfirmDialog } from '../ui/dialog.js';
import { type Draft, createSimBranch } from './draft.js';

export function BacktestDialog({
  workflowId,
  draft,
  onClose,
}: {
  workflowId: string;
  draft: Draft;
  onClose: () => void;
}) {
  const [, navigate] = useLocation();
  const [last, setLast] = useState('10');
  const [live, setLive] = useState(false);
  const start = useMutation({
    mutationFn: async () => {
      const { branch } = await createSimBranch(workflowId, draft.yaml);
      const { id } = await api.startBacktest(workflowId, { branch, last: Number(last), live });
      onClose();
      navigate(`/workflows/${workflowId}/backtests/${id}`);
    },
  });
  return (
    <ConfirmDialog
      title="Backtest your edit"
      confirmLabel="Start the backtest"
      action={start}
      onClose={onClose}
    >
      <p>
        Recent runs are replayed against your edit. A node that is given the same as before takes its recorded
        result.
      </p>
      <label className="field">
        <span>How many runs</span>
        <input
          type="number"
          required
          min={1}
          max={LIMITS.backtestRuns}
          value={last}
          onChange={(event) => setLast(event.target.value)}
        />
      </label>
      <label className="choice">
        <input type="checkbox" checked={live} onChange={(event) => setLive(event.target.checked)} />
        Call the model for changed prompts, which costs money
      </label>
    </ConfirmDialog>
  );
}
