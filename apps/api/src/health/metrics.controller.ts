import { Controller, Get, Header } from '@nestjs/common';
import { ApiOperation, ApiTags } from '@nestjs/swagger';
import { Metrics } from '#host';
import { RequiresScope } from '../http/access.js';

/** Serves the metrics that Prometheus scrapes. */
@ApiTags('Server')
@RequiresScope('read')
@Controller('metrics')
export class MetricsController {
  constructor(private readonly metrics: Metrics) {}

  @Get()
  @ApiOperation({ summary: 'Metrics, for Prometheus' })
  @Header('content-type', 'text/plain; version=0.0.4; charset=utf-8')
  getMetrics(): Promise<string> {
    return this.metrics.render();
  }
}
