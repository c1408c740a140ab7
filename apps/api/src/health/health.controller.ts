import { Controller, Get, UseGuards } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { type Health, VERSION, healthSchema } from '#contracts';
import { Runtime } from '#host';
import { Public } from '../http/access.js';
import { AvailableGuard } from '../http/available.guard.js';
import { JsonEndpoint } from '../http/openapi.js';

/** The health check, for load balancers and other monitors. */
@ApiTags('Server')
@Public
@Controller('health')
export class HealthController {
  constructor(private readonly runtime: Runtime) {}

  @Get()
  @UseGuards(AvailableGuard)
  @JsonEndpoint('200 while the server can take runs, else 503', healthSchema)
  getHealth(): Health {
    const { sandbox, gateways } = this.runtime.execution;
    return {
      status: 'ok',
      version: VERSION,
      isolation: sandbox.isolation,
      default_model: gateways.modelResolver.defaultModel ?? null,
    };
  }
}
