import { Body, Controller, Post, UseGuards } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { type Draft, type SimBranch, draftBodySchema, simBranchSchema } from '#contracts';
import { Drafts } from '#gitops';
import type { Caller } from '#orchestrator';
import { RequiresScope } from '../http/access.js';
import { AvailableGuard } from '../http/available.guard.js';
import { CurrentCaller } from '../http/caller.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Commits drafts to sim branches, from which they can be run or backtested. */
@ApiTags('Workflows')
@RequiresScope('simulate')
@Controller('api/git')
export class SimBranchController {
  constructor(private readonly drafts: Drafts) {}

  @Post('sim-branch')
  @UseGuards(AvailableGuard)
  @JsonEndpoint('Commit a draft on top of main, as a new sim/* branch', simBranchSchema)
  createSimBranch(
    @Body({ schema: draftBodySchema }) draft: Draft,
    @CurrentCaller() caller: Caller,
  ): Promise<SimBranch> {
    return this.drafts.commitToSimBranch(draft, caller.identity.name);
  }
}
