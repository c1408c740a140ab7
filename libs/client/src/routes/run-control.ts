import type * as api from '../api-types.js';
import type { Http } from '../http.js';
import type { IdempotentOptions, RequestOptions, StartOptions } from '../options.js';
import { path } from '../path.js';

/** The routes that start, change or delete a run. */
export function runControlRoutes(http: Http) {
  return {
    /** Runs an enabled workflow as it is committed on main. This is the Direct API. */
    runWorkflow: (
      workflowId: string,
      body: api.DirectRunBody,
      options?: api.WaitQuery & StartOptions,
    ): Promise<api.Run> => http.send('POST', path`/api/workflows/${workflowId}/runs`, body, options),

    /** Starts a manual run on main, or a simulation on a sim branch. */
    startRun: (body: api.RunBody, options?: api.WaitQuery & StartOptions): Promise<api.Run> =>
      http.send('POST', path`/api/runs`, body, options),

    /** Starts a new run that reuses what is unchanged of a finished one. */
    resumeRun: (
      runId: string,
      body?: api.ResumeBody,
      options?: api.WaitQuery & StartOptions,
    ): Promise<api.Run> => http.send('POST', path`/api/runs/${runId}/resume`, body, options),

    /** Starts a new run with the same inputs, from the beginning. */
    rerunRun: (
      runId: string,
      body?: api.RerunBody,
      options?: api.WaitQuery & StartOptions,
    ): Promise<api.Run> => http.send('POST', path`/api/runs/${runId}/rerun`, body, options),

    /**
     * Fires a webhook trigger. `body` is the exact JSON text that was signed, and the signature goes in
     * `headers['x-hub-signature-256']`. Resolves with `{ ignored: true }` if the trigger's `when` is false.
     */
    sendWebhook: (
      workflowId: string,
      trigger: string,
      body: string,
      options?: api.WaitQuery & IdempotentOptions,
    ): Promise<api.Run | { ignored: true }> =>
      http.send('POST', path`/api/hooks/${workflowId}/${trigger}`, body, options),

    /** Cancels a run and all runs below it. */
    cancelRun: (runId: string, body?: api.CancelBody, options?: RequestOptions): Promise<api.Run> =>
      http.send('POST', path`/api/runs/${runId}/cancel`, body, options),

    /** Cancels a root run, and then deletes it with all runs below it. */
    deleteRun: (runId: string, options?: RequestOptions): Promise<api.Run> =>
      http.send('DELETE', path`/api/runs/${runId}`, undefined, options),

    /** Approves or rejects. The first answer wins. */
    answerApproval: (
      runId: string,
      nodeId: string,
      body: api.ApprovalAnswerBody,
      options?: RequestOptions,
    ): Promise<api.Run> => http.send('POST', path`/api/runs/${runId}/approvals/${nodeId}`, body, options),

    /** Sends a signal to the run's `wait` blocks. */
    sendSignal: (
      runId: string,
      name: string,
      body?: api.SignalBody,
      options?: IdempotentOptions,
    ): Promise<api.Run> => http.send('POST', path`/api/runs/${runId}/signals/${name}`, body, options),
  };
}
