import { useMutation, useQuery } from '@tanstack/react-query';
import { useState } from 'react';
import { useLocation } from 'wouter';
import type { Run } from '#contracts';
import { api } from '../api/client.js';
import { gitQuery } from '../api/queries.js';
import { shortSha } from '../format.js';
import { ConfirmDialog } from '../ui/dialog.js';

interface Props {
  run: Run;
  mode: 'resume' | 'rerun';
  /** For a resume: this node and all after it run again. */
  from?: string;
  onClose: () => void;
}

export function ResumeOrRerunDialog({ run, mode, from, onClose }: Props) {
  const [, navigate] = useLocation();
  const main = useQuery(gitQuery).data;
  const [branch, setBranch] = useState<string>();
  const start = useMutation({
    mutationFn: async () => {
      const { id } = await (mode === 'resume'
        ? api.resumeRun(run.id, { branch, from })
        : api.rerunRun(run.id, { branch }));
      navigate(`/runs/${id}`);
    },
  });
  const verb = mode === 'resume' ? 'Resume' : 'Rerun';
  return (
    <ConfirmDialog
      title={from ? `Resume from ${from}` : `${verb} this run`}
      confirmLabel={verb}
      action={start}
      onClose={onClose}
    >
      <p>
        {mode === 'rerun' && 'A new run starts from the beginning, with the same inputs.'}
        {mode === 'resume' &&
          'A new run reuses the nodes that completed and are unchanged, and runs the rest.'}
        {from && ' This node and all after it run again.'}
      </p>
      {main && main.commit_sha !== run.commit_sha && (
        <fieldset className="stack tight">
          <legend>At which commit</legend>
          <label className="choice">
            <input type="radio" name="commit" checked={!branch} onChange={() => setBranch(undefined)} />
            The same, <code>{shortSha(run.commit_sha)}</code>
          </label>
          <label className="choice">
            <input
              type="radio"
              name="commit"
              checked={Boolean(branch)}
              onChange={() => setBranch(main.branch)}
            />
            The newest on {main.branch}, <code>{shortSha(main.commit_sha)}</code>
          </label>
        </fieldset>
      )}
    </ConfirmDialog>
  );
}
