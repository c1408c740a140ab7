import type { Logger } from 'pino';
import { Failure, orFailure } from '#contracts';
import { type Plan, allBlocks, allPlans } from '#language';
import { ModelDirectory } from './models/model-directory.js';
import { ModelGateway } from './models/model-gateway.js';
import { ModerationGateway } from './models/moderation-gateway.js';
import { OutboundGateway } from './outbound/outbound-gateway.js';
import { Secrets } from './secrets/secrets.js';
import { ConfigFile } from './settings/config-file.js';
import { withEnvFileHint } from './settings/env-file.js';
import type { Settings } from './settings/environment.js';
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

/** All that holds a credential, and so every way from a workflow to the outside. */
export class Gateways {
  readonly directory: ModelDirectory;
  readonly models: ModelGateway;
  readonly moderation: ModerationGateway;
  readonly secrets: Secrets;
  readonly outbound: OutboundGateway;
  readonly mcp: McpGateway;
  readonly configPath: string;

  constructor(
    private readonly settings: Settings,
    file: { path: string; mustExist: boolean },
    log: Logger,
  ) {
    const config = new ConfigFile(file.path, file.mustExist, log);
    this.configPath = file.path;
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
      results.flatMap((result) =>
        result instanceof Failure ? [withEnvFileHint(result.message, this.settings)] : [],
      ),
    );
    return messages.size > 0 ? new Failure('not_configured', [...messages].join('; ')) : undefined;
  }
}
