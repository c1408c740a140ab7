import type * as api from '../api-types.js';
import type { Http } from '../http.js';
import type { RequestOptions } from '../options.js';
import { type Path, path } from '../path.js';

function reportPath(runId: string): Path {
  return path`/api/runs/${runId}/report`;
}

function artifactPath(runId: string, filePath: string): Path {
  return path`/api/runs/${runId}/artifacts/${filePath.split('/')}`;
}

/** The routes that read runs. */
export function runQueryRoutes(http: Http) {
  return {
    /** Lists runs, newest first. */
    listRuns: (options?: api.RunListQuery & RequestOptions): Promise<api.Page<api.Run>> =>
      http.get(path`/api/runs`, options),

    /** Gets a run. With `wait`, the server first waits for it to finish, or to need an approval or a signal. */
    getRun: (runId: string, options?: api.WaitQuery & RequestOptions): Promise<api.Run> =>
      http.get(path`/api/runs/${runId}`, options),

    /** Lists a run's nodes, in the order in which the run reached them. `include` adds the unstarted blocks. */
    listNodes: (
      runId: string,
      options?: api.NodeListQuery & RequestOptions,
    ): Promise<api.Page<api.RunNode>> => http.get(path`/api/runs/${runId}/nodes`, options),

    /** Lists a run's direct children. */
    listChildren: (runId: string, options?: api.PageQuery & RequestOptions): Promise<api.Page<api.Run>> =>
      http.get(path`/api/runs/${runId}/children`, options),

    /** Gets a run with all its descendants, nested. */
    getTree: (runId: string, options?: RequestOptions): Promise<api.RunTree> =>
      http.get(path`/api/runs/${runId}/tree`, options),

    /** Gets the YAML, the files and the graph that ran. */
    getDefinition: (runId: string, options?: RequestOptions): Promise<api.RunDefinition> =>
      http.get(path`/api/runs/${runId}/definition`, options),

    /** Gets a run and its nodes as they stood after the event `at`. */
    getState: (runId: string, options?: api.StateQuery & RequestOptions): Promise<api.RunStateView> =>
      http.get(path`/api/runs/${runId}/state`, options),

    /** Exports a run with its logs, model calls and children. */
    getReport: (runId: string, options?: RequestOptions): Promise<api.RunReport> =>
      http.get(reportPath(runId), options),

    /** Returns the address of `getReport`, for a link. It holds no token. */
    reportUrl: (runId: string): string => http.urlOf(reportPath(runId)),

    /** Lists the events that a run has had so far. */
    listEvents: (
      runId: string,
      options?: api.EventsQuery & RequestOptions,
    ): Promise<api.Page<api.EventFrame>> => http.get(path`/api/runs/${runId}/events`, options),

    /** Lists the files that a run kept. */
    listArtifacts: (
      runId: string,
      options?: api.PageQuery & RequestOptions,
    ): Promise<api.Page<api.Artifact>> => http.get(path`/api/runs/${runId}/artifacts`, options),

    /** Downloads a file that a run kept. */
    getArtifact: (runId: string, filePath: string, options?: RequestOptions): Promise<Uint8Array> =>
      http.getBytes(artifactPath(runId, filePath), options),

    /** Returns the address of `getArtifact`, for a link. It holds no token. */
    artifactUrl: (runId: string, filePath: string): string => http.urlOf(artifactPath(runId, filePath)),

    /** Lists the open approvals of all runs. */
    listApprovals: (options?: api.PageQuery & RequestOptions): Promise<api.Page<api.Approval>> =>
      http.get(path`/api/approvals`, options),
  };
}
