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
import { Needs } from '../http/access.js';
import { AvailableGuard } from '../http/available.guard.js';
import { FromCaller, TakesIdempotencyKey } from '../http/caller.js';
import { Answers } from '../http/openapi.js';

@ApiTags('Steering runs')
@UseGuards(AvailableGuard)
@Controller('api/runs/:id')
export class RunControlController {
  constructor(private readonly control: RunControl) {}

  @Post('cancel')
  @Needs('run', 'simulate')
  @Answers('Cancel a run and all below it', runSchema)
  cancelRun(
    @Param('id') id: string,
    @Body({ schema: cancelBodySchema }) body: CancelBody,
    @FromCaller() caller: Caller,
  ): Promise<Run> {
    return this.control.cancel(id, body.force ?? false, caller.identity);
  }

  @Post('signals/:name')
  @Needs('approve')
  @TakesIdempotencyKey
  @Answers('Send a signal to a run', runSchema)
  sendSignal(
    @Param('id') id: string,
    @Param('name') name: string,
    @Body({ schema: signalBodySchema }) body: SignalBody,
    @FromCaller() caller: Caller,
  ): Promise<Run> {
    return this.control.signal(id, name, body.data ?? null, caller.idempotencyKey, caller.identity);
  }

  @Delete()
  @Needs('admin')
  @Answers('Cancel a run, then delete its tree', runSchema)
  deleteRun(@Param('id') id: string, @FromCaller() caller: Caller): Promise<Run> {
    return this.control.delete(id, caller.identity);
  }
}
