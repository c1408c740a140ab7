import { Body, Controller, Get, Param, Post, Query, UseGuards } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import {
  type Backtest,
  type BacktestBody,
  type WaitQuery,
  backtestBodySchema,
  backtestSchema,
  waitQuerySchema,
} from '#contracts';
import { Backtester } from '#evals';
import { type Caller, type Identity, requireScope, requireUnrevoked } from '#orchestrator';
import { RequiresScope } from '../http/access.js';
import { AvailableGuard } from '../http/available.guard.js';
import { CurrentCaller, CurrentIdentity } from '../http/caller.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Starts backtests, and reports their progress. */
@ApiTags('Workflows')
@Controller('api')
export class BacktestsController {
  constructor(private readonly backtester: Backtester) {}

  @Post('workflows/:id/backtests')
  @RequiresScope('simulate')
  @UseGuards(AvailableGuard)
  @JsonEndpoint('Replay recent production runs against a sim branch', backtestSchema)
  async startBacktest(
    @Param('id') id: string,
    @Body({ schema: backtestBodySchema }) body: BacktestBody,
    @Query({ schema: waitQuerySchema }) query: WaitQuery,
    @CurrentCaller() caller: Caller,
  ): Promise<Backtest> {
    requireScope(caller.identity, ['read'], 'A backtest shows production runs, and so also');
    const backtest = await this.backtester.start(id, body);
    return this.getBacktest(backtest.id, query, caller.identity);
  }

  @Get('backtests/:id')
  @RequiresScope('read')
  @JsonEndpoint('Get a backtest, with its cases so far', backtestSchema)
  async getBacktest(
    @Param('id') id: string,
    @Query({ schema: waitQuerySchema }) query: WaitQuery,
    @CurrentIdentity() identity: Identity,
  ): Promise<Backtest> {
    const backtest = await this.backtester.waitForResult(id, query.wait);
    requireUnrevoked(identity);
    return backtest;
  }
}
