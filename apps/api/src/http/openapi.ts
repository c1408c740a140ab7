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

/** Makes a route respond with status 200, and describes it for OpenAPI as returning `schema` or an error. */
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
  // The document is built when it is first requested, so that it does not slow down startup.
  let document: OpenAPIObject | undefined;
  const getDocument = (): OpenAPIObject => {
    document ??= SwaggerModule.createDocument(app, info, {
      operationIdFactory: (_controller, method) => method,
    });
    return document;
  };
  SwaggerModule.setup('api/docs', app, getDocument, {
    jsonDocumentUrl: 'api/openapi.json',
    raw: ['json'],
    customSwaggerUiPath: packageFile('dist/swagger-ui'),
    customSiteTitle: 'Pinrun API',
    swaggerOptions: { validatorUrl: null },
  });
}
