import {
  type EventFrame,
  type Run,
  type RunDefinition,
  type RunEvent,
  type RunNode,
  type RunReport,
  type RunStateView,
  type RunTree,
  eventFrameSchema,
  invalidFieldsError,
  runNotFoundError,
  toEventFrame,
} from '#contracts';
import { type RunState, createTree, toNodeHeader, toRunHeader } from '#engine';
import type { Catalog } from '#gitops';
import type { EventRange, RunSummary, Store } from '#store';
import { StoredValues } from '../values/stored-values.js';
import { ValueLoader } from '../values/value-loader.js';
import { foldTree } from './fold-tree.js';
import { JsonStream } from './json-stream.js';
import { allItems, toEventRange } from './pages.js';
import { loadDefinitions, loadPinnedWorkflow } from './run-definitions.js';
import { UnloadableError } from './unloadable-error.js';

type EventTypes = NonNullable<EventRange['types']>;

/** Logs and model calls have lists of their own in a report, and streamed fragments of text are left out. */
const NOT_AMONG_EVENTS: EventTypes = ['node.log', 'model.called', 'node.stream.delta'];
const REPORTED_EVENT_TYPES = eventFrameSchema.shape.type.options.filter(
  (type) => !NOT_AMONG_EVENTS.includes(type),
);

/**
 * Produces the API's documents about a whole run, which may be gigabytes. Each is read from the store page by page,
 * as fast as its client takes it. A method rejects if there is no such run, before anything has been sent.
 */
export class RunExporter {
  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
  ) {}

  /** Streams a `RunTree`: a run with its descendants nested in it. */
  async getTree(id: string): Promise<JsonStream> {
    const streamTree = (run: Run): JsonStream =>
      JsonStream.object<RunTree>({ ...run, children: this.streamChildren(run.id, streamTree) });
    return streamTree(await this.requireRun(id));
  }

  /** Streams a `RunStateView`: the run and its nodes just after an event, or else after the run's last event. */
  async getStateAt(id: string, eventId: number | undefined): Promise<JsonStream> {
    const { store, catalog } = this;
    const summary = await store.runs.requireSummary(id);
    const last = await store.events.findLast(summary.seq, eventId);
    if (!last) throw runNotFoundError(id);
    if (eventId !== undefined && last.id !== eventId) {
      throw invalidFieldsError('REQUEST_INVALID', [
        { field: 'at', code: 'maximum', message: `at must be at most ${last.id}, the run's last event` },
      ]);
    }
    const rootId = summary.root_run_id ?? id;
    const tree = createTree((await loadPinnedWorkflow(store, catalog, summary)).plan);
    const moment = { runId: id, eventId: last.id, at: last.at };
    await UnloadableError.from(rootId, () => foldTree(store, tree, rootId, moment));
    const run = tree.runs.get(id);
    if (!run) throw runNotFoundError(id);

    const values = new ValueLoader(new StoredValues(store));
    const inputs = await values.read(run.inputs);
    const outputs = run.outputs ? await values.read(run.outputs) : null;
    return JsonStream.object<RunStateView>({
      event_id: run.lastEventId,
      run: { ...toRunHeader(run), inputs, outputs },
      nodes: JsonStream.array(readNodes(run, values)),
    });
  }

  /** Streams a `RunReport`: everything that is recorded about a run and its descendants. */
  async getReport(id: string): Promise<JsonStream> {
    const { store, catalog } = this;
    const definitionOf = await loadDefinitions(store, catalog, await store.runs.requireSummary(id));
    return this.streamReport(await this.requireRun(id), definitionOf);
  }

  private async streamReport(run: Run, definitionOf: (run: Run) => RunDefinition): Promise<JsonStream> {
    const { store } = this;
    const summary = await store.runs.requireSummary(run.id);
    const streamEvents = (types: EventTypes, convert: (frame: EventFrame) => unknown): JsonStream =>
      JsonStream.array(
        allItems(
          (page) => store.events.list(summary.seq, toEventRange(page, types)),
          (event: RunEvent) => convert(toEventFrame(summary, event)),
        ),
      );
    return JsonStream.object<RunReport>({
      run,
      definition: definitionOf(run),
      nodes: JsonStream.array(
        allItems(
          (page) => store.nodes.list(summary, page),
          (node) => node,
        ),
      ),
      logs: JsonStream.fromEntries(this.readLogs(summary)),
      model_calls: streamEvents(['model.called'], ({ payload }) => payload),
      events: streamEvents(REPORTED_EVENT_TYPES, (frame) => frame),
      children: this.streamChildren(run.id, (child) => this.streamReport(child, definitionOf)),
    });
  }

  /** Yields each node's id with its log. The nodes' lines are mixed in the journal, so their events are listed first. */
  private async *readLogs({ seq }: RunSummary): AsyncGenerator<[string, JsonStream]> {
    const { events } = this.store;
    const eventIdsByNode = new Map<string, number[]>();
    const outlines = allItems(
      (page) => events.listOutlines(seq, toEventRange(page, ['node.log'])),
      (outline) => outline,
    );
    for await (const { id, type, payload } of outlines) {
      if (type !== 'node.log') continue;
      const eventIds = eventIdsByNode.get(payload.node_id) ?? [];
      eventIds.push(id);
      eventIdsByNode.set(payload.node_id, eventIds);
    }
    async function* readLines(eventIds: number[]): AsyncGenerator<string> {
      for (const eventId of eventIds) {
        const event = (await events.get(seq, eventId))?.item;
        if (event?.type === 'node.log') yield* event.payload.lines;
      }
    }
    for (const [nodeId, eventIds] of eventIdsByNode) yield [nodeId, JsonStream.array(readLines(eventIds))];
  }

  /** A run's children are the last part of its document. If the run was deleted on the way, the document breaks off. */
  private streamChildren(id: string, convert: (child: Run) => JsonStream | Promise<JsonStream>): JsonStream {
    const { runs } = this.store;
    async function* readChildren(): AsyncGenerator<JsonStream> {
      yield* allItems((page) => runs.listChildren(id, page), convert);
      await runs.requireSummary(id);
    }
    return JsonStream.array(readChildren());
  }

  private async requireRun(id: string): Promise<Run> {
    const run = await this.store.runs.get(id);
    if (!run) throw runNotFoundError(id);
    return run;
  }
}

async function* readNodes(run: RunState, values: ValueLoader): AsyncGenerator<RunNode> {
  for (const node of run.nodes.values())
    yield { ...toNodeHeader(node), output: node.output ? await values.read(node.output) : null };
}
