import { Body, Controller, Delete, Param, Post, UseGuards } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import {
  type CancelBody,
  type Run,
  type SignalBody,
  cancelBodySchema,
  runSchema,
  signalBodySchema,
} from '#contracts';
import { type Caller, RunControl } from '#orchestrator';
import { RequiresScope } from '../http/access.js';
import { AvailableGuard } from '../http/available.guard.js';
import { CurrentCaller, ApiIdempotencyKeyHeader } from '../http/caller.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Cancels, signals and deletes runs. */
@ApiTags('Steering runs')
@UseGuards(AvailableGuard)
@Controller('api/runs/:id')
export class RunControlController {
  constructor(private readonly control: RunControl) {}

  @Post('cancel')
  @RequiresScope('run', 'simulate')
  @JsonEndpoint('Cancel a run and all below it', runSchema)
  cancelRun(
    @Param('id') id: string,
    @Body({ schema: cancelBodySchema }) body: CancelBody,
    @CurrentCaller() caller: Caller,
  ): Promise<Run> {
    return this.control.cancel(id, body.force ?? false, caller.identity);
  }

  @Post('signals/:name')
  @RequiresScope('approve')
  @ApiIdempotencyKeyHeader
  @JsonEndpoint('Send a signal to a run', runSchema)
  sendSignal(
    @Param('id') id: string,
    @Param('name') name: string,
    @Body({ schema: signalBodySchema }) body: SignalBody,
    @CurrentCaller() caller: Caller,
  ): Promise<Run> {
    return this.control.signal(id, name, body.data ?? null, caller.idempotencyKey, caller.identity);
  }

  @Delete()
  @RequiresScope('admin')
  @JsonEndpoint('Cancel a run, then delete its tree', runSchema)
  deleteRun(@Param('id') id: string, @CurrentCaller() caller: Caller): Promise<Run> {
    return this.control.delete(id, caller.identity);
  }
}
