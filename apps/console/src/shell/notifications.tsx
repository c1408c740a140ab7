import { Bell, BellOff } from 'lucide-react';
import { useState } from 'react';
import { navigate } from 'wouter/use-browser-location';
import { queryClient } from '../api/cache.js';
import { type LiveEvent, useLiveEvents } from '../api/live-events.js';
import { runQuery } from '../api/queries.js';
import { summarizeInputs } from '../format.js';
import { writeStored, useStored } from '../local-storage.js';
import { Button } from '../ui/button.js';

const MUTED = 'muted';

/** Every open tab gets the same event. The browser merges their notifications into one by `tag`. */
function showNotification(title: string, body: string, tag: string, runId: string): void {
  const notification = new Notification(title, { body: body.slice(0, 200), tag });
  notification.addEventListener('click', () => {
    focus();
    navigate(`/runs/${runId}`);
    notification.close();
  });
}

async function notifyOf(event: LiveEvent): Promise<void> {
  if (event.type === 'approval.requested' && event.run_id === event.payload.run_id) {
    const run = await queryClient.fetchQuery(runQuery(event.run_id));
    const tag = `${run.id}:${event.payload.node_id}`;
    showNotification(
      `${run.workflow_name} needs an approval`,
      event.payload.message,
      tag,
      run.root_run_id ?? run.id,
    );
  } else if (event.type === 'run.completed' || event.type === 'run.failed') {
    const run = await queryClient.fetchQuery(runQuery(event.run_id));
    if (run.parent_run_id !== null) return;
    if (event.type === 'run.failed')
      showNotification(`${run.workflow_name} failed`, event.payload.error, run.id, run.id);
    else showNotification(`${run.workflow_name} completed`, summarizeInputs(run.inputs), run.id, run.id);
  }
}

function ToggleButton() {
  const [permission, setPermission] = useState(Notification.permission);
  const isMuted = useStored(MUTED) !== null;
  const isOn = permission === 'granted' && !isMuted;
  // A run can be deleted before it is looked up, and a phone's browser may refuse. Neither is worth showing.
  useLiveEvents((event) => {
    if (isOn) notifyOf(event).catch(() => undefined);
  });

  const toggle = async (): Promise<void> => {
    writeStored(MUTED, isOn ? 'yes' : null);
    if (!isOn) setPermission(await Notification.requestPermission());
  };
  return (
    <Button
      variant="quiet"
      icon={isOn ? Bell : BellOff}
      label="Notifications"
      aria-pressed={isOn}
      title={
        permission === 'denied'
          ? "Notifications are blocked. Allow them in the browser's settings for this site."
          : `Notifications of approvals and finished runs are ${isOn ? 'on' : 'off'}`
      }
      onClick={() => void toggle()}
    />
  );
}

export function NotificationSwitch() {
  return 'Notification' in window && <ToggleButton />;
}
