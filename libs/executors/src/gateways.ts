import type { Logger } from 'pino';
import { type ConfigSource, Failure, orFailure } from '#contracts';
import { type Plan, allBlocks, allPlans } from '#language';
import { ModelDirectory, ModelGateway, ModerationGateway } from '#models';
import type { ExecutionConfig } from './config.js';
import { OutboundGateway } from './outbound/outbound-gateway.js';
import { Secrets } from './secrets/secrets.js';
import type { ExecutionSettings } from './settings.js';
import { McpGateway } from './tools/mcp-gateway.js';

interface Needs {
  models: Set<string>;
  secrets: Set<string>;
  servers: Set<string>;
  moderation: boolean;
}

const needsOfPlan = new WeakMap<Plan, Needs>();

function needsOf(root: Plan): Needs {
  const known = needsOfPlan.get(root);
  if (known) return known;
  const blocks = allPlans(root).flatMap((plan) => [...allBlocks(plan.graph)]);
  const calls = blocks.flatMap((block) => ('call' in block ? [block.call] : []));
  const needs = {
    models: new Set(calls.map(({ model }) => model)),
    secrets: new Set(blocks.flatMap((block) => ('secrets' in block ? [...block.secrets] : []))),
    servers: new Set(
      calls.flatMap(({ tools }) => tools.flatMap((tool) => (tool.kind === 'mcp' ? [tool.server] : []))),
    ),
    moderation: blocks.some((block) => block.moderate),
  };
  needsOfPlan.set(root, needs);
  return needs;
}

export interface GatewayOptions {
  settings: ExecutionSettings;
  config: ConfigSource<ExecutionConfig>;
  log: Logger;
  /** Extends a message about a missing key or secret, if the host knows where the value may be. */
  addSetupHint: (message: string) => string;
}

/** All that holds a credential, and so every way from a workflow to the outside. */
export class Gateways {
  readonly directory: ModelDirectory;
  readonly models: ModelGateway;
  readonly moderation: ModerationGateway;
  readonly secrets: Secrets;
  readonly outbound: OutboundGateway;
  readonly mcp: McpGateway;
  readonly configPath: string;
  private readonly addSetupHint: GatewayOptions['addSetupHint'];

  constructor({ settings, config, log, addSetupHint }: GatewayOptions) {
    this.configPath = config.path;
    this.addSetupHint = addSetupHint;
    this.directory = new ModelDirectory(settings, config);
    this.models = new ModelGateway(this.directory);
    this.moderation = new ModerationGateway(config, this.directory);
    this.secrets = new Secrets(settings.environment, config, log);
    this.outbound = new OutboundGateway(settings.allowlist, this.secrets);
    this.mcp = new McpGateway(settings.environment, config, this.secrets);
  }

  /** Finds what a tree names and the server lacks, before any of its blocks has cost money. */
  preflight(plan: Plan): Failure | undefined {
    const { models, secrets, servers, moderation } = needsOf(plan);
    const results = [
      ...Array.from(models, (name) => orFailure(() => this.directory.resolve(name))),
      ...Array.from(secrets, (name) => orFailure(() => this.secrets.find(name))),
      ...Array.from(servers, (name) => orFailure(() => this.mcp.find(name))),
      moderation && orFailure(() => this.moderation.rules()),
    ];
    const messages = new Set(
      results.flatMap((result) => (result instanceof Failure ? [this.addSetupHint(result.message)] : [])),
    );
    return messages.size > 0 ? new Failure('not_configured', [...messages].join('; ')) : undefined;
  }
}
