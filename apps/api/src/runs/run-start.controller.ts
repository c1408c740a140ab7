import { Body, Controller, Param, Post, Query, UseGuards } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import {
  type DirectRunBody,
  type RerunBody,
  type ResumeBody,
  type Run,
  type RunBody,
  type WaitQuery,
  directRunBodySchema,
  rerunBodySchema,
  resumeBodySchema,
  runBodySchema,
  runSchema,
  waitQuerySchema,
} from '#contracts';
import { type Caller, RunAuthorizer, RunFeed, RunStarter } from '#orchestrator';
import { RequiresScope } from '../http/access.js';
import { AvailableGuard } from '../http/available.guard.js';
import { CurrentCaller, ApiIdempotencyKeyHeader, ApiRequestIdHeader } from '../http/caller.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Starts, resumes and reruns runs. */
@ApiTags('Starting runs')
@ApiIdempotencyKeyHeader
@ApiRequestIdHeader
@UseGuards(AvailableGuard)
@RequiresScope('run', 'simulate')
@Controller('api')
export class RunStartController {
  constructor(
    private readonly starter: RunStarter,
    private readonly feed: RunFeed,
    private readonly authorizer: RunAuthorizer,
  ) {}

  @Post('workflows/:id/runs')
  @RequiresScope('run')
  @JsonEndpoint('The Direct API: run an enabled workflow as it is committed on main', runSchema)
  async runWorkflow(
    @Param('id') id: string,
    @Body({ schema: directRunBodySchema }) body: DirectRunBody,
    @Query({ schema: waitQuerySchema }) query: WaitQuery,
    @CurrentCaller() caller: Caller,
  ): Promise<Run> {
    return this.waited(await this.starter.startDirect(id, body.inputs, caller), query);
  }

  @Post('runs')
  @JsonEndpoint('Run a workflow by hand on main, or as a simulation on a sim branch', runSchema)
  async startRun(
    @Body({ schema: runBodySchema }) body: RunBody,
    @Query({ schema: waitQuerySchema }) query: WaitQuery,
    @CurrentCaller() caller: Caller,
  ): Promise<Run> {
    return this.waited(await this.starter.startManual(body, caller), query);
  }

  @Post('runs/:id/resume')
  @JsonEndpoint('Start a new run that reuses what is unchanged of a finished one', runSchema)
  async resumeRun(
    @Param('id') id: string,
    @Body({ schema: resumeBodySchema }) body: ResumeBody,
    @Query({ schema: waitQuerySchema }) query: WaitQuery,
    @CurrentCaller() caller: Caller,
  ): Promise<Run> {
    const run = await this.waited(await this.starter.resume(id, body, caller), query);
    return this.authorizer.redact(caller.identity, run);
  }

  @Post('runs/:id/rerun')
  @JsonEndpoint('Run the same inputs again from the start', runSchema)
  async rerunRun(
    @Param('id') id: string,
    @Body({ schema: rerunBodySchema }) body: RerunBody,
    @Query({ schema: waitQuerySchema }) query: WaitQuery,
    @CurrentCaller() caller: Caller,
  ): Promise<Run> {
    const run = await this.waited(await this.starter.rerun(id, body.branch, caller), query);
    return this.authorizer.redact(caller.identity, run);
  }

  /** Waits for the run if the query has a `wait`. Otherwise returns the run without reading it again. */
  private waited(run: Run, { wait }: WaitQuery): Run | Promise<Run> {
    return wait > 0 ? this.feed.wait(run.id, wait) : run;
  }
}
