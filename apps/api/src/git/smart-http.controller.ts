import { Controller, Get, Post, Req, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { type GitRequest, SmartHttp } from '#git';

@ApiExcludeController()
@Controller('git')
export class SmartHttpController {
  constructor(private readonly git: SmartHttp) {}

  @Get('info/refs')
  advertise(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    return this.relay('GET', '/info/refs', request, reply);
  }

  @Post('git-upload-pack')
  fetch(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    return this.relay('POST', '/git-upload-pack', request, reply);
  }

  @Post('git-receive-pack')
  push(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    return this.relay('POST', '/git-receive-pack', request, reply);
  }

  private async relay(
    method: GitRequest['method'],
    path: GitRequest['path'],
    request: FastifyRequest,
    reply: FastifyReply,
  ): Promise<void> {
    const { headers, body } = await this.git.serve({
      method,
      path,
      query: request.url.split('?')[1] ?? '',
      headers: request.headers,
      body: request.raw,
    });
    const { status = '200', ...others } = Object.fromEntries(headers);
    await reply.code(Number.parseInt(status, 10)).headers(others).send(body);
  }
}
