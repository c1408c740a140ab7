import { Controller, Get, Post } from '@nestjs/common';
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

  @Post('probe')
  @JsonEndpoint('Make small paid calls to the models of each alias, and say what works', doctorReportSchema)
  async probeModels(): Promise<DoctorReport> {
    return { checks: await this.doctor.probeModels() };
  }
}
