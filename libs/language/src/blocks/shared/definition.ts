import type * as z from 'zod';
import type { BlockResult } from '#contracts';
import type { BlockBase, Graph, Plan, ToolChoice } from '../../plan.js';
import type { Level, Visible } from '../../references.js';
import { readFields } from '../../source/fields.js';
import type { SourceFile } from '../../source/problems.js';
import type { Site } from '../../source/site.js';
import type { TemplateCompiler } from '../../templates/template-compiler.js';
import type { AttemptContext, BlockAction } from './action.js';
import { type CommonFields, commonKeys } from './keys.js';
import type { BlockTraits, TypeTraits } from './traits.js';

/** What the blocks of one workflow share while they are compiled. */
export interface WorkflowContext {
  model: string;
  /** The workflow's own tools, by name. A tool that did not compile is `undefined`. */
  tools: Map<string, ToolChoice | undefined>;
  /** Reads the file whose path is written at `site`. If that fails, it reports why and returns undefined. */
  file(site: Site): Promise<SourceFile | undefined>;
  /** Compiles the workflow whose id is written at `site`. If that fails, it reports why and returns undefined. */
  child(site: Site): Promise<Plan | undefined>;
  /** Compiles the map of blocks at `site`, whose templates may also read what `outer` allows. */
  graph(site: Site, outer: Visible): Promise<{ graph: Graph; level: Level }>;
}

/** What a type's `compile` gets besides its keys. */
export interface CompileContext {
  /** The block's place in the YAML file, for reading its keys and reporting errors. */
  site: Site;
  workflow: WorkflowContext;
  templates: TemplateCompiler;
  /** The block's common keys, already compiled, with its type's defaults. */
  base: BlockBase;
}

/** What a compiled block gets from its type's definition. */
export interface BlockBehaviour<OwnTask> {
  traits: BlockTraits;
  /** Renders the block's templates for one attempt. Throws a `Failure` if one of them fails. */
  prepare(context: AttemptContext): BlockAction<OwnTask>;
}

/** The part of a definition that other code reads as it was written. */
interface TypeFacts extends TypeTraits {
  /** Defaults for the common keys. Without them a block has no timeout, one attempt and no exits. */
  defaults?: Partial<Pick<BlockBase, 'timeoutMs' | 'exits' | 'failureExit'>> & { attempts?: number };
  /** The common keys that this type does not take, each with the rest of the error message. */
  unsupportedKeys?: Partial<Record<keyof CommonFields, string>>;
  /** Fills in what a mock leaves out. Without this, the exit is the block's first, and the output is null. */
  completeMock?: (mock: Partial<BlockResult>, exits: string[]) => BlockResult;
}

/** A type's own part of a compiled block. It may also override the common part. */
type Compiled<Spec> = (Spec & Partial<BlockBase>) | undefined;

/** What the author of a block type writes. `Spec` is what `compile` returns, and `OwnTask` what an executor gets. */
interface BlockOptions<Spec, OwnTask, Shape extends z.ZodRawShape> extends TypeFacts {
  /** The type's own YAML keys. They also make the editor's JSON Schema. */
  keys: z.ZodObject<Shape, z.core.$strict>;
  traits: (spec: Spec) => BlockTraits;
  /**
   * Compiles the type's own keys. A key that broke its schema has been reported, and is missing from `fields`.
   * Returns undefined if too little is left to make a block.
   */
  compile: (
    fields: Partial<z.output<z.ZodObject<Shape, z.core.$strict>>>,
    context: CompileContext,
  ) => Compiled<Spec> | Promise<Compiled<Spec>>;
  /** Says what the engine does for one attempt. It must be pure, as recovery and resume call it again. */
  prepare: (block: BlockBase & Spec, context: AttemptContext) => BlockAction<OwnTask>;
}

/** A block type, as the compiler uses it. `OwnTask` is `never` for a type that needs no executor. */
export interface BlockDefinition<Spec, OwnTask = never> extends TypeFacts {
  keys: z.ZodObject;
  /** Checks a block's keys. The caller compiles the common ones, and then calls `compile` for the type's own. */
  read(site: Site): {
    common: CommonFields;
    compile: (context: CompileContext) => Promise<(BlockBase & Spec & BlockBehaviour<OwnTask>) | undefined>;
  };
  /** Makes a block that has no YAML of its own, such as a branch of a `dispatch`. */
  create(base: BlockBase, spec: Spec): BlockBase & Spec & BlockBehaviour<OwnTask>;
}

/**
 * Defines a block type. Annotate the result as `BlockDefinition<Spec, OwnTask>`, from which the types of all the
 * options follow. CONTRIBUTING.md lists the steps to add a type.
 */
export function defineBlock<Spec extends { type: string }, OwnTask, Shape extends z.ZodRawShape>({
  keys,
  traits,
  compile,
  prepare,
  ...facts
}: BlockOptions<NoInfer<Spec>, NoInfer<OwnTask>, Shape>): BlockDefinition<Spec, OwnTask> {
  const { unsupportedKeys = {} } = facts;
  const commonNames = Object.keys(commonKeys.shape).filter((key) => !Object.hasOwn(unsupportedKeys, key));

  function create(base: BlockBase, spec: Spec): BlockBase & Spec & BlockBehaviour<OwnTask> {
    const block: BlockBase & Spec & BlockBehaviour<OwnTask> = {
      ...base,
      ...spec,
      traits: traits(spec),
      prepare: (context) => prepare(block, context),
    };
    return block;
  }

  return {
    ...facts,
    keys,
    create,
    read(site) {
      const common = readFields(site.only(commonNames), commonKeys);
      const fields = readFields(site.without(commonNames), keys, {
        refused: unsupportedKeys,
        alsoKnown: commonNames,
      });
      return {
        common,
        async compile(context) {
          const spec = await compile(fields, context);
          return spec && create(context.base, spec);
        },
      };
    },
  };
}
