import { Body, Controller, Post, UseGuards } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { type Draft, type SimBranch, draftBodySchema, simBranchSchema } from '#contracts';
import { Drafts } from '#runtime';
import { AvailableGuard } from '../http/available.guard.js';
import { Answers } from '../http/openapi.js';

@ApiTags('Workflows')
@Controller('api/git')
export class SimBranchController {
  constructor(private readonly drafts: Drafts) {}

  @Post('sim-branch')
  @UseGuards(AvailableGuard)
  @Answers('Commit a draft on top of main, as a new sim/* branch', simBranchSchema)
  createSimBranch(@Body({ schema: draftBodySchema }) draft: Draft): Promise<SimBranch> {
    return this.drafts.commit(draft);
  }
}
