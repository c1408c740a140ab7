import { CircleAlert, PencilLine, TriangleAlert } from 'lucide-react';
import type { WorkflowSummary } from '#contracts';

export function WorkflowBadges({
  workflow,
  isEdited,
}: {
  workflow: WorkflowSummary | null;
  isEdited: boolean;
}) {
  return (
    <>
      {isEdited && (
        <span className="badge is-paused" title="Your edit is kept in this browser until you save it">
          <PencilLine />
          uncommitted
        </span>
      )}
      {workflow && workflow.diagnostics.length > 0 && (
        <span className="badge is-failed">
          <CircleAlert />
          does not compile
        </span>
      )}
      {workflow && workflow.warnings.length > 0 && (
        <span className="badge is-paused" title="The editor shows them">
          <TriangleAlert />
          has warnings
        </span>
      )}
      {workflow && !workflow.enabled && (
        <span className="badge is-skipped" title="It runs only by hand, or as another workflow's child">
          not enabled
        </span>
      )}
    </>
  );
}
