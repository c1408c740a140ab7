import { Body, Controller, Get, Param, Post, Query, UseGuards } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import {
  type AnswerBody,
  type Approval,
  type Page,
  type PageQuery,
  type Run,
  answerBodySchema,
  approvalSchema,
  pageQuerySchema,
  pageSchema,
  runSchema,
} from '#contracts';
import { type Caller, RunControl, RunReader } from '#orchestrator';
import { Needs } from '../http/access.js';
import { AvailableGuard } from '../http/available.guard.js';
import { FromCaller } from '../http/caller.js';
import { Answers } from '../http/openapi.js';

@ApiTags('Approvals')
@Controller('api')
export class ApprovalsController {
  constructor(
    private readonly reader: RunReader,
    private readonly control: RunControl,
  ) {}

  @Get('approvals')
  @Needs('read', 'approve')
  @Answers('List the open approvals', pageSchema(approvalSchema))
  listApprovals(@Query({ schema: pageQuerySchema }) page: PageQuery): Promise<Page<Approval>> {
    return this.reader.approvals(page);
  }

  @Post('runs/:id/approvals/:node_id')
  @Needs('approve')
  @UseGuards(AvailableGuard)
  @Answers('Approve or reject; the first answer wins', runSchema)
  answerApproval(
    @Param('id') id: string,
    @Param('node_id') nodeId: string,
    @Body({ schema: answerBodySchema }) body: AnswerBody,
    @FromCaller() caller: Caller,
  ): Promise<Run> {
    return this.control.answer(id, nodeId, body, caller.identity);
  }
}
