import { Controller, Get, Param, Query } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import {
  type RunDefinition,
  type Page,
  type PageQuery,
  type RunReport,
  type Run,
  type RunListQuery,
  type RunNode,
  type RunStateView,
  type RunTree,
  type StateQuery,
  type WaitQuery,
  runDefinitionSchema,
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
import { RunFeed, RunReader } from '#orchestrator';
import { RequiresScope } from '../http/access.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Serves the read-only views of runs. */
@ApiTags('Reading runs')
@RequiresScope('read')
@Controller('api/runs')
export class RunsController {
  constructor(
    private readonly reader: RunReader,
    private readonly feed: RunFeed,
  ) {}

  @Get()
  @JsonEndpoint('List runs, newest first', pageSchema(runSchema))
  listRuns(@Query({ schema: runListQuerySchema }) query: RunListQuery): Promise<Page<Run>> {
    return this.reader.list(query);
  }

  @Get(':id')
  @JsonEndpoint('Get a run', runSchema)
  getRun(@Param('id') id: string, @Query({ schema: waitQuerySchema }) query: WaitQuery): Promise<Run> {
    return this.feed.wait(id, query.wait);
  }

  @Get(':id/nodes')
  @JsonEndpoint("List a run's nodes, in the order in which it reached them", pageSchema(nodeSchema))
  listNodes(
    @Param('id') id: string,
    @Query({ schema: pageQuerySchema }) page: PageQuery,
  ): Promise<Page<RunNode>> {
    return this.reader.listNodes(id, page);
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
  getTree(@Param('id') id: string): Promise<RunTree> {
    return this.reader.getTree(id);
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
  ): Promise<RunStateView> {
    return this.reader.getStateAt(id, query.at);
  }

  @Get(':id/report')
  @JsonEndpoint('Export a run whole, with its logs, model calls and children', runReportSchema)
  getReport(@Param('id') id: string): Promise<RunReport> {
    return this.reader.getReport(id);
  }
}
