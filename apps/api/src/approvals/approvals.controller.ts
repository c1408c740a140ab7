import { Body, Controller, Get, Param, Post, Query, UseGuards } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import {
  type ApprovalAnswerBody,
  type Approval,
  type Page,
  type PageQuery,
  type Run,
  approvalAnswerBodySchema,
  approvalSchema,
  pageQuerySchema,
  pageSchema,
  runSchema,
} from '#contracts';
import { type Caller, RunControl, RunReader } from '#orchestrator';
import { RequiresScope } from '../http/access.js';
import { AvailableGuard } from '../http/available.guard.js';
import { CurrentCaller } from '../http/caller.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Lists and answers the approvals that runs are waiting for. */
@ApiTags('Approvals')
@Controller('api')
export class ApprovalsController {
  constructor(
    private readonly reader: RunReader,
    private readonly control: RunControl,
  ) {}

  @Get('approvals')
  @RequiresScope('read', 'approve')
  @JsonEndpoint('List the open approvals', pageSchema(approvalSchema))
  listApprovals(@Query({ schema: pageQuerySchema }) page: PageQuery): Promise<Page<Approval>> {
    return this.reader.listApprovals(page);
  }

  @Post('runs/:id/approvals/:node_id')
  @RequiresScope('approve')
  @UseGuards(AvailableGuard)
  @JsonEndpoint('Approve or reject; the first answer wins', runSchema)
  answerApproval(
    @Param('id') id: string,
    @Param('node_id') nodeId: string,
    @Body({ schema: approvalAnswerBodySchema }) body: ApprovalAnswerBody,
    @CurrentCaller() caller: Caller,
  ): Promise<Run> {
    return this.control.answer(id, nodeId, body, caller.identity);
  }
}
