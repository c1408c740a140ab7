import { Controller, Get } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { type DoctorReport, doctorReportSchema } from '#contracts';
import { Doctor } from '#host';
import { RequiresScope } from '../http/access.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Runs the checks of `pinrun doctor` on this server. */
@ApiTags('Server')
@RequiresScope('admin')
@Controller('api/doctor')
export class DoctorController {
  constructor(private readonly doctor: Doctor) {}

  @Get()
  @JsonEndpoint("This server's settings, and what its workflows need that is not set up", doctorReportSchema)
  async getDoctorReport(): Promise<DoctorReport> {
    return { checks: await this.doctor.runChecks() };
  }
}
