import { Readable } from 'node:stream';
import { Controller, Get, Param, Query, StreamableFile } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import {
  type RunDefinition,
  type NodeListQuery,
  type Page,
  type PageQuery,
  type Run,
  type RunListQuery,
  type RunNode,
  type StateQuery,
  type WaitQuery,
  runDefinitionSchema,
  nodeListQuerySchema,
  nodeSchema,
  pageQuerySchema,
  pageSchema,
  runReportSchema,
  runListQuerySchema,
  runSchema,
  runStateSchema,
  runTreeSchema,
  stateQuerySchema,
  waitQuerySchema,
} from '#contracts';
import {
  type Identity,
  type JsonStream,
  RunExporter,
  RunFeed,
  RunReader,
  requireUnrevoked,
} from '#orchestrator';
import { RequiresScope } from '../http/access.js';
import { CurrentIdentity } from '../http/caller.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Sends a document as fast as the client reads it. An error on the way closes the connection. */
function toResponse(document: JsonStream): StreamableFile {
  const body = Readable.from(document.chunks(), { objectMode: false });
  return new StreamableFile(body, { type: 'application/json; charset=utf-8' });
}

/** Serves the read-only views of runs. */
@ApiTags('Reading runs')
@RequiresScope('read')
@Controller('api/runs')
export class RunsController {
  constructor(
    private readonly reader: RunReader,
    private readonly exporter: RunExporter,
    private readonly feed: RunFeed,
  ) {}

  @Get()
  @JsonEndpoint('List runs, newest first', pageSchema(runSchema))
  listRuns(@Query({ schema: runListQuerySchema }) query: RunListQuery): Promise<Page<Run>> {
    return this.reader.list(query);
  }

  @Get(':id')
  @JsonEndpoint('Get a run', runSchema)
  async getRun(
    @Param('id') id: string,
    @Query({ schema: waitQuerySchema }) query: WaitQuery,
    @CurrentIdentity() identity: Identity,
  ): Promise<Run> {
    const run = await this.feed.wait(id, query.wait);
    requireUnrevoked(identity);
    return run;
  }

  @Get(':id/nodes')
  @JsonEndpoint("List a run's nodes, in the order in which it reached them", pageSchema(nodeSchema))
  listNodes(
    @Param('id') id: string,
    @Query({ schema: nodeListQuerySchema }) query: NodeListQuery,
  ): Promise<Page<RunNode>> {
    return this.reader.listNodes(id, query);
  }

  @Get(':id/children')
  @JsonEndpoint("List a run's direct children", pageSchema(runSchema))
  listChildren(
    @Param('id') id: string,
    @Query({ schema: pageQuerySchema }) page: PageQuery,
  ): Promise<Page<Run>> {
    return this.reader.listChildren(id, page);
  }

  @Get(':id/tree')
  @JsonEndpoint('Get a run with all its descendants, nested', runTreeSchema)
  getTree(@Param('id') id: string): Promise<StreamableFile> {
    return this.exporter.getTree(id).then(toResponse);
  }

  @Get(':id/definition')
  @JsonEndpoint('Get the YAML and the graph that ran', runDefinitionSchema)
  getDefinition(@Param('id') id: string): Promise<RunDefinition> {
    return this.reader.getDefinition(id);
  }

  @Get(':id/state')
  @JsonEndpoint('Get a run and its nodes as they stood after an event', runStateSchema)
  getState(
    @Param('id') id: string,
    @Query({ schema: stateQuerySchema }) query: StateQuery,
  ): Promise<StreamableFile> {
    return this.exporter.getStateAt(id, query.at).then(toResponse);
  }

  @Get(':id/report')
  @JsonEndpoint('Export a run whole, with its logs, model calls and children', runReportSchema)
  getReport(@Param('id') id: string): Promise<StreamableFile> {
    return this.exporter.getReport(id).then(toResponse);
  }
}
