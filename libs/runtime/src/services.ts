import { join } from 'node:path';
import { SmartHttp } from '#git';
import { RunRights } from './access/run-rights.js';
import { Tokens } from './access/tokens.js';
import { SharedDrafts } from './cluster/shared-drafts.js';
import { Doctor } from './doctor/doctor.js';
import type { OpenPlaces } from './places.js';
import { Backtester } from './rehearsal/backtester.js';
import { Admission } from './runs/admission.js';
import { RunControl } from './runs/run-control.js';
import { RunFeed } from './runs/run-feed.js';
import type { RunQueue } from './runs/run-queue.js';
import { RunReader } from './runs/run-reader.js';
import { RunStarter } from './runs/run-starter.js';
import { Scheduler } from './runs/scheduler.js';
import { Trees } from './runs/trees.js';
import { Metrics } from './telemetry/metrics.js';
import { logChange } from './telemetry/run-log.js';
import { Schedules } from './triggers/schedules.js';
import { Webhooks } from './triggers/webhooks.js';
import { Catalog } from './workflows/catalog.js';
import { Drafts } from './workflows/drafts.js';
import { WorkflowHistory } from './workflows/history.js';
import { MainBranch } from './workflows/main-branch.js';
import { PushGate } from './workflows/push-gate.js';
import { WorkflowEditor } from './workflows/workflow-editor.js';
import { WorkflowReader } from './workflows/workflow-reader.js';
import type { Workshop } from './workshop.js';
import { cleanWorkspaces } from './workspace/cleaner.js';
import { Workspaces } from './workspace/workspaces.js';

/** Wires the host together, once. `services` are what an API calls; `inner` is what starting and stopping needs. */
export function wire(workshop: Workshop, places: OpenPlaces, queue: RunQueue) {
  const { repository, remote, store, data } = places;
  const { settings, gateways, sandbox, log } = workshop;
  const shared = store.exchange && new SharedDrafts(repository, remote, store.exchange);
  repository.supplier = shared;
  const workspaces = new Workspaces(settings.workspaces ?? join(data, 'workspaces'), (sha, directory) =>
    repository.copy(sha, directory),
  );
  const executors = workshop.executors(workspaces, store.artifacts);
  cleanWorkspaces(workspaces, store, log);
  store
    .on('stalled', (error) => log.error(error.message))
    .on('committed', (change) => logChange(log, change));

  const catalog = new Catalog(store);
  const rights = new RunRights(repository, catalog);
  const admission = new Admission(store, queue, settings.maxPendingRuns, log);
  const trees = new Trees(store, catalog, executors, queue, log);
  const scheduler = new Scheduler({
    store,
    catalog,
    trees,
    queue,
    admission,
    log,
    preflight: (plan) => gateways.preflight(plan),
  });
  const feed = new RunFeed(store);
  const starter = new RunStarter({
    repository,
    catalog,
    store,
    trees,
    admission,
    rights,
    isolation: sandbox.isolation,
  });
  const main = new MainBranch(
    repository,
    new PushGate(catalog, workshop),
    remote,
    () => void store.exchange?.announce({ type: 'main' }).catch(() => undefined),
  );
  return {
    inner: { executors, trees, scheduler },
    services: {
      starter,
      feed,
      control: new RunControl(store, trees, feed, rights),
      reader: new RunReader(store, catalog),
      main,
      git: new SmartHttp(repository, join(data, 'hooks'), main.judgePush),
      workflows: new WorkflowReader(repository, catalog),
      history: new WorkflowHistory(repository, catalog, store),
      editor: new WorkflowEditor(repository, catalog, main),
      drafts: new Drafts(repository, shared),
      backtester: new Backtester({ repository, catalog, store, trees, workshop }),
      schedules: new Schedules({ repository, catalog, store, starter, log }),
      webhooks: new Webhooks(repository, catalog, starter, settings.environment),
      tokens: new Tokens(store),
      doctor: new Doctor(workshop, places, catalog),
      metrics: new Metrics(store, executors),
    },
  };
}

export type Services = ReturnType<typeof wire>['services'];
