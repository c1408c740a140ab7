import { HttpCode, applyDecorators } from '@nestjs/common';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import {
  ApiOperation,
  ApiResponse,
  DocumentBuilder,
  type OpenAPIObject,
  SwaggerModule,
} from '@nestjs/swagger';
import type { z } from 'zod';
import { VERSION, errorBodySchema } from '#contracts';
import { packageFile } from '#contracts/package-file';

/** Describes a route that answers 200 with `schema`, or with an error. */
export function JsonEndpoint(summary: string, schema: z.ZodType): MethodDecorator {
  return applyDecorators(
    HttpCode(200),
    ApiOperation({ summary }),
    ApiResponse({ status: 200, description: 'Done.', standardSchema: schema }),
    ApiResponse({ status: 'default', description: 'An error.', standardSchema: errorBodySchema }),
  );
}

export function serveOpenApi(app: NestFastifyApplication): void {
  const info = new DocumentBuilder()
    .setTitle('Pinrun')
    .setDescription('A GitOps runner for LLM workflows.')
    .setVersion(VERSION)
    .addBearerAuth()
    .build();
  // Made on first request, to keep it out of the start.
  let document: OpenAPIObject | undefined;
  SwaggerModule.setup(
    'api/docs',
    app,
    () =>
      (document ??= SwaggerModule.createDocument(app, info, {
        operationIdFactory: (_controller, method) => method,
      })),
    {
      jsonDocumentUrl: 'api/openapi.json',
      raw: ['json'],
      customSwaggerUiPath: packageFile('dist/swagger-ui'),
      customSiteTitle: 'Pinrun API',
      swaggerOptions: { validatorUrl: null },
    },
  );
}
