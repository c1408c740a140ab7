import { Bell, BellOff } from 'lucide-react';
import { useState } from 'react';
import { navigate } from 'wouter/use-browser-location';
import { cache } from '../api/cache.js';
import { type News, useNews } from '../api/live.js';
import { runQuery } from '../api/queries.js';
import { summarize } from '../format.js';
import { remember, useRemembered } from '../remembered.js';
import { Button } from '../ui/button.js';

const MUTED = 'muted';

/** Every open tab gets the event. The tag makes one notification of theirs. */
function show(title: string, body: string, tag: string, runId: string): void {
  const notification = new Notification(title, { body: body.slice(0, 200), tag });
  notification.addEventListener('click', () => {
    focus();
    navigate(`/runs/${runId}`);
    notification.close();
  });
}

async function announce(news: News): Promise<void> {
  if (news.type === 'approval.requested' && news.run_id === news.payload.run_id) {
    const run = await cache.fetchQuery(runQuery(news.run_id));
    const tag = `${run.id}:${news.payload.node_id}`;
    show(`${run.workflow_name} needs an approval`, news.payload.message, tag, run.root_run_id ?? run.id);
  } else if (news.type === 'run.completed' || news.type === 'run.failed') {
    const run = await cache.fetchQuery(runQuery(news.run_id));
    if (run.parent_run_id !== null) return;
    if (news.type === 'run.failed') show(`${run.workflow_name} failed`, news.payload.error, run.id, run.id);
    else show(`${run.workflow_name} completed`, summarize(run.inputs), run.id, run.id);
  }
}

function Switch() {
  const [permission, setPermission] = useState(Notification.permission);
  const isMuted = useRemembered(MUTED) !== null;
  const isOn = permission === 'granted' && !isMuted;
  // A run can be deleted before it is looked up, and a phone's browser may refuse: neither is worth an alarm.
  useNews((news) => isOn && void announce(news).catch(() => undefined));

  const toggle = async (): Promise<void> => {
    remember(MUTED, isOn ? 'yes' : null);
    if (!isOn) setPermission(await Notification.requestPermission());
  };
  return (
    <Button
      look="quiet"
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
  return 'Notification' in window && <Switch />;
}
