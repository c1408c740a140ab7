import { Controller, Get, Post } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { type GitStatus, gitStatusSchema } from '#contracts';
import { MainBranch } from '#gitops';
import { RequiresScope } from '../http/access.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Reports the state of main, and fetches the remote on request. */
@ApiTags('Server')
@Controller('api/git')
export class GitStatusController {
  constructor(private readonly main: MainBranch) {}

  @Get('status')
  @RequiresScope('read', 'simulate', 'push')
  @JsonEndpoint("Main's SHA, and how following the remote stands", gitStatusSchema)
  getGitStatus(): Promise<GitStatus> {
    return this.main.readStatus();
  }

  @Post('sync')
  @RequiresScope('push')
  @JsonEndpoint('Fetch the remote now', gitStatusSchema)
  syncGit(): Promise<GitStatus> {
    return this.main.syncWithRemote({ recheckRejected: true });
  }
}
