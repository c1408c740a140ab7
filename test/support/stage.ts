import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Run } from '#contracts';
import { ModelServer } from './model-server.js';
import { type Files, Repo, scratchDirectory } from './repo.js';
import { Server } from './server.js';

export interface StageOptions {
  files?: Files;
  env?: Record<string, string>;
  config?: string;
  /** Gives the URL of an empty PostgreSQL database. Default: SQLite. */
  database?: () => Promise<string>;
}

/** A repository, a model and a server that serves the one with the other, all in a scratch directory. */
export class Stage {
  readonly directory = scratchDirectory();
  readonly data = join(this.directory, 'data');
  readonly model = new ModelServer();
  readonly repo: Repo;
  readonly server = new Server({ args: ['--repo', join(this.directory, 'repo'), '--data', this.data] });
  private added = 0;

  constructor(private readonly options: StageOptions = {}) {
    this.repo = Repo.create(join(this.directory, 'repo'), { 'README.md': 'Workflows\n', ...options.files });
    mkdirSync(this.data);
    if (options.config) this.configure(options.config);
  }

  async start(): Promise<this> {
    await this.model.start();
    this.server.options.env = {
      ...this.model.env,
      PINRUN_DATABASE_URL: (await this.options.database?.()) ?? '',
      ...this.options.env,
    };
    await this.server.start();
    return this;
  }

  async stop(): Promise<void> {
    await this.server.stop('SIGKILL');
    this.model.stop();
    rmSync(this.directory, { recursive: true, force: true, maxRetries: 5 });
  }

  configure(yaml: string): void {
    writeFileSync(join(this.data, 'config.yaml'), yaml);
  }

  /** Commits a workflow, and gives its id. */
  add(yaml: string, id = `w${++this.added}`): string {
    this.repo.commit({ [`workflows/${id}.yaml`]: yaml });
    return id;
  }

  begin(yaml: string, inputs?: object): Promise<Run> {
    return this.server.begin(this.add(yaml), inputs);
  }

  async simulate(yaml: string): Promise<Run> {
    const { branch } = await this.server.post('/api/git/sim-branch', {
      workflow_id: 'draft',
      yaml_content: yaml,
    });
    return this.server.post('/api/runs?wait=120', { workflow_id: 'draft', inputs: {}, branch });
  }

  run(yaml: string, inputs?: object): Promise<Run> {
    return this.server.run(this.add(yaml), inputs);
  }
}
