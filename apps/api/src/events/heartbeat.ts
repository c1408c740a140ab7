export const HEARTBEAT_MS = 10_000;

/** Builds the frame that keeps an idle connection open through proxies. It is not stored, and so has no `event_id`. */
export function heartbeatFrame(runId: string | null): string {
  return JSON.stringify({
    type: 'heartbeat',
    run_id: runId,
    timestamp: new Date().toISOString(),
    payload: {},
  });
}
