import { Body, Controller, Post, UseGuards } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { type Draft, type SimBranch, draftBodySchema, simBranchSchema } from '#contracts';
import { Drafts } from '#gitops';
import type { Caller } from '#orchestrator';
import { Needs } from '../http/access.js';
import { AvailableGuard } from '../http/available.guard.js';
import { FromCaller } from '../http/caller.js';
import { Answers } from '../http/openapi.js';

@ApiTags('Workflows')
@Needs('simulate')
@Controller('api/git')
export class SimBranchController {
  constructor(private readonly drafts: Drafts) {}

  @Post('sim-branch')
  @UseGuards(AvailableGuard)
  @Answers('Commit a draft on top of main, as a new sim/* branch', simBranchSchema)
  createSimBranch(
    @Body({ schema: draftBodySchema }) draft: Draft,
    @FromCaller() caller: Caller,
  ): Promise<SimBranch> {
    return this.drafts.commit(draft, caller.identity.name);
  }
}
