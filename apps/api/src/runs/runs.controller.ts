import { Controller, Get, Param, Query } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import {
  type Definition,
  type Page,
  type PageQuery,
  type Report,
  type Run,
  type RunListQuery,
  type RunNode,
  type RunStateView,
  type RunTree,
  type StateQuery,
  type WaitQuery,
  definitionSchema,
  nodeSchema,
  pageQuerySchema,
  pageSchema,
  reportSchema,
  runListQuerySchema,
  runSchema,
  runStateSchema,
  runTreeSchema,
  stateQuerySchema,
  waitQuerySchema,
} from '#contracts';
import { RunFeed, RunReader } from '#orchestrator';
import { Needs } from '../http/access.js';
import { Answers } from '../http/openapi.js';

@ApiTags('Reading runs')
@Needs('read')
@Controller('api/runs')
export class RunsController {
  constructor(
    private readonly reader: RunReader,
    private readonly feed: RunFeed,
  ) {}

  @Get()
  @Answers('List runs, newest first', pageSchema(runSchema))
  listRuns(@Query({ schema: runListQuerySchema }) query: RunListQuery): Promise<Page<Run>> {
    return this.reader.list(query);
  }

  @Get(':id')
  @Answers('Get a run', runSchema)
  getRun(@Param('id') id: string, @Query({ schema: waitQuerySchema }) query: WaitQuery): Promise<Run> {
    return this.feed.wait(id, query.wait);
  }

  @Get(':id/nodes')
  @Answers("List a run's nodes, in the order in which it reached them", pageSchema(nodeSchema))
  listNodes(
    @Param('id') id: string,
    @Query({ schema: pageQuerySchema }) page: PageQuery,
  ): Promise<Page<RunNode>> {
    return this.reader.nodes(id, page);
  }

  @Get(':id/children')
  @Answers("List a run's direct children", pageSchema(runSchema))
  listChildren(
    @Param('id') id: string,
    @Query({ schema: pageQuerySchema }) page: PageQuery,
  ): Promise<Page<Run>> {
    return this.reader.children(id, page);
  }

  @Get(':id/tree')
  @Answers('Get a run with all its descendants, nested', runTreeSchema)
  getTree(@Param('id') id: string): Promise<RunTree> {
    return this.reader.tree(id);
  }

  @Get(':id/definition')
  @Answers('Get the YAML and the graph that ran', definitionSchema)
  getDefinition(@Param('id') id: string): Promise<Definition> {
    return this.reader.definition(id);
  }

  @Get(':id/state')
  @Answers('Get a run and its nodes as they stood after an event', runStateSchema)
  getState(
    @Param('id') id: string,
    @Query({ schema: stateQuerySchema }) query: StateQuery,
  ): Promise<RunStateView> {
    return this.reader.stateAt(id, query.at);
  }

  @Get(':id/report')
  @Answers('Export a run whole, with its logs, model calls and children', reportSchema)
  getReport(@Param('id') id: string): Promise<Report> {
    return this.reader.report(id);
  }
}
