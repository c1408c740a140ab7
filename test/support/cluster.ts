import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ModelServer } from './model-server.js';
import { type Files, Repo, scratchDirectory } from './repo.js';
import { Server } from './server.js';

/** Servers that share a database and a directory of workspaces, and follow one remote. */
export class Cluster {
  readonly directory = scratchDirectory();
  readonly model = new ModelServer();
  readonly servers: Server[] = [];
  private readonly author: Repo;
  private readonly remote = join(this.directory, 'remote.git');

  constructor(
    readonly database: string,
    files: Files,
    private readonly env: Record<string, string> = {},
  ) {
    this.author = Repo.create(join(this.directory, 'author'), files);
    this.author.git('clone', '--bare', '.', this.remote);
  }

  async start(count: number): Promise<this> {
    await this.model.start();
    await Promise.all(Array.from({ length: count }, (_, index) => this.add(index)));
    return this;
  }

  /** Gives every server this config.yaml. */
  configure(yaml: string): void {
    for (const index of this.servers.keys())
      writeFileSync(join(this.directory, `data${index}`, 'config.yaml'), yaml);
  }

  /** Pushes to the remote, and tells one server. */
  async publish(files: Files): Promise<string> {
    const sha = this.author.commit(files);
    this.author.git('push', this.remote, 'main');
    await this.servers[0]?.post('/api/git/sync');
    return sha;
  }

  async stop(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.stop('SIGKILL')));
    this.model.stop();
    rmSync(this.directory, { recursive: true, force: true, maxRetries: 5 });
  }

  /** Each has a key of its own, by which the model can tell who calls. */
  private add(index: number): Promise<Server> {
    const env = {
      ...this.model.env,
      OPENAI_API_KEY: `key-of-${index}`,
      PINRUN_DATABASE_URL: this.database,
      PINRUN_WORKSPACES: join(this.directory, 'workspaces'),
      ...this.env,
    };
    const server = new Server({
      args: ['--repo', `file://${this.remote}`, '--data', join(this.directory, `data${index}`)],
      env,
    });
    this.servers.push(server);
    return server.start();
  }
}
