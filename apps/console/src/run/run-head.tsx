import { useMutation } from '@tanstack/react-query';
import { Ban, Download, RotateCw, StepForward, Trash2 } from 'lucide-react';
import { useState } from 'react';
import { Link, useLocation } from 'wouter';
import type { Run } from '#contracts';
import { cache } from '../api/cache.js';
import { api } from '../api/client.js';
import { runQuery } from '../api/queries.js';
import { scopeToSteer } from '../api/session.js';
import { counted, formatCost, shortId } from '../format.js';
import { SOURCES } from '../runs/filters.js';
import { forgetRun } from '../runs/run-list.js';
import { Button } from '../ui/button.js';
import { Commit } from '../ui/commit.js';
import { Confirm } from '../ui/dialog.js';
import { PageHead } from '../ui/page.js';
import { SimulationBadge, StatusBadge, isUnderWay } from '../ui/status.js';
import { Elapsed, When, timeOf } from '../ui/time.js';
import { AgainDialog } from './again-dialog.js';

interface DialogProps {
  run: Run;
  onClose: () => void;
}

function CancelDialog({ run, onClose }: DialogProps) {
  const [force, setForce] = useState(false);
  const cancel = useMutation({
    mutationFn: () => api.cancelRun(run.id, { force }),
    onSuccess(cancelled) {
      cache.setQueryData(runQuery(cancelled.id).queryKey, cancelled);
      onClose();
    },
  });
  return (
    <Confirm title="Cancel this run?" verb="Cancel the run" danger action={cancel} onClose={onClose}>
      <p>Its work stops, and its children's. Completed nodes that have an undo are then undone.</p>
      <label className="choice">
        <input type="checkbox" checked={force} onChange={(event) => setForce(event.target.checked)} />
        Stop at once, without undoing
      </label>
    </Confirm>
  );
}

function DeleteDialog({ run, onClose }: DialogProps) {
  const [, navigate] = useLocation();
  const remove = useMutation({
    mutationFn: () => api.deleteRun(run.id).then(() => leave()),
  });
  const leave = (): void => {
    forgetRun(run.id);
    navigate('/runs', { replace: true });
  };
  return (
    <Confirm title="Delete this run?" verb="Delete the run" danger action={remove} onClose={onClose}>
      <p>Its events, children and artifacts go with it, for good. Export it first to keep a copy.</p>
    </Confirm>
  );
}

function Actions({ run }: { run: Run }) {
  const [open, setOpen] = useState<'cancel' | 'resume' | 'rerun' | 'delete'>();
  const dialog = { run, onClose: () => setOpen(undefined) };
  const isRoot = run.parent_run_id === null;
  const isOver = !isUnderWay(run.status);
  return (
    <div className="actions">
      {!isOver && (
        <Button icon={Ban} needs={scopeToSteer(run)} onClick={() => setOpen('cancel')}>
          Cancel
        </Button>
      )}
      {isRoot && isOver && run.status !== 'completed' && (
        <Button look="primary" icon={StepForward} needs={scopeToSteer(run)} onClick={() => setOpen('resume')}>
          Resume
        </Button>
      )}
      {isRoot && (
        <Button icon={RotateCw} needs={scopeToSteer(run)} onClick={() => setOpen('rerun')}>
          Rerun
        </Button>
      )}
      <a
        className="button plain"
        href={api.reportUrl(run.id)}
        download={`${run.workflow_id}-${shortId(run.id)}.json`}
      >
        <Download />
        Export
      </a>
      {isRoot && <Button icon={Trash2} needs="admin" label="Delete" onClick={() => setOpen('delete')} />}
      {open === 'cancel' && <CancelDialog {...dialog} />}
      {open === 'delete' && <DeleteDialog {...dialog} />}
      {(open === 'resume' || open === 'rerun') && <AgainDialog {...dialog} how={open} />}
    </div>
  );
}

export function RunHead({ run }: { run: Run }) {
  const badges = (
    <>
      <StatusBadge status={run.status} />
      {run.source === 'simulation' && <SimulationBadge />}
    </>
  );
  return (
    <>
      <PageHead title={run.workflow_name} above={{ href: '/runs', label: 'Runs' }} badges={badges}>
        <Actions run={run} />
      </PageHead>
      <div className="byline">
        <Commit sha={run.commit_sha} />
        <span>
          {SOURCES[run.source]}
          {run.started_by && ` by ${run.started_by}`}, <When at={run.created_at} />
        </span>
        {run.started_at && (
          <span>
            <Elapsed from={timeOf(run.started_at)} to={timeOf(run.finished_at)} />
          </span>
        )}
        <span>{formatCost(run.total_cost_usd)}</span>
        <span>{counted(run.total_tokens, 'token')}</span>
        {run.unpriced_calls > 0 && <span>{counted(run.unpriced_calls, 'call')} without a price</span>}
        {run.parent_run_id && (
          <Link href={`/runs/${run.parent_run_id}`}>Child of {shortId(run.parent_run_id)}</Link>
        )}
        {run.resumed_from && (
          <Link href={`/runs/${run.resumed_from}`}>Resumes {shortId(run.resumed_from)}</Link>
        )}
      </div>
    </>
  );
}
