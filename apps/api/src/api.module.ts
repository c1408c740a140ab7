import { type DynamicModule, Module } from '@nestjs/common';
import { SmartHttp } from '#git';
import { Drafts, RunControl, RunFeed, RunReader, RunStarter, Runtime, WorkflowReader } from '#runtime';
import { ApprovalsController } from './approvals/approvals.controller.js';
import { EventsController } from './events/events.controller.js';
import { SimBranchController } from './git/sim-branch.controller.js';
import { SmartHttpController } from './git/smart-http.controller.js';
import { HealthController } from './health/health.controller.js';
import { ArtifactsController } from './runs/artifacts.controller.js';
import { RunControlController } from './runs/run-control.controller.js';
import { RunStartController } from './runs/run-start.controller.js';
import { RunsController } from './runs/runs.controller.js';
import { SERVER_INFO, type ServerInfo } from './server-info.js';
import { WorkflowsController } from './workflows/workflows.controller.js';

@Module({
  controllers: [
    RunStartController,
    RunsController,
    ArtifactsController,
    RunControlController,
    EventsController,
    ApprovalsController,
    WorkflowsController,
    SimBranchController,
    SmartHttpController,
    HealthController,
  ],
})
export class ApiModule {
  static of(runtime: Runtime, info: ServerInfo): DynamicModule {
    return {
      module: ApiModule,
      providers: [
        { provide: SERVER_INFO, useValue: info },
        { provide: Runtime, useValue: runtime },
        { provide: RunStarter, useValue: runtime.starter },
        { provide: RunControl, useValue: runtime.control },
        { provide: RunReader, useValue: runtime.reader },
        { provide: RunFeed, useValue: runtime.feed },
        { provide: WorkflowReader, useValue: runtime.workflows },
        { provide: Drafts, useValue: runtime.drafts },
        { provide: SmartHttp, useValue: runtime.git },
      ],
    };
  }
}
