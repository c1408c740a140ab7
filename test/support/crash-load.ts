import { setTimeout as delay } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Approval, Run, RunTree } from '#contracts';
import { descendants, isAlive, workersOf } from './processes.js';
import { seededRandom } from './random.js';
import { Stage } from './stage.js';

const RUNS_UNDER_WAY = 8;
const NODES_IN_FLIGHT = 6;

const workflow = (blocks: string): string =>
  `enabled: true\ninputs: { id: {} }\nblocks:\n${blocks}\noutputs: { out: "{{ blocks.last.output }}" }`;
// Each lost worker takes one attempt.
const ask = (prompt: string, keys = ''): string =>
  `{ type: linear, prompt: "${prompt}", retry: { attempts: 100, backoff: 1ms, max_backoff: 5ms }, ${keys} }`;

/** Each workflow, with its right output for an id. The model repeats a prompt in capitals. */
const LOAD: Record<string, { yaml: string; output(id: string): unknown }> = {
  chain: {
    yaml: workflow(`  a: ${ask('{{ inputs.id }} a')}
  b: { type: code, needs: a, with: { text: "{{ upstream }}" }, code: "export default ({ text }) => text + ' b'" }
  last: ${ask('{{ upstream }} c', 'needs: b')}`),
    output: (id) => `${id} A B C`,
  },
  loop: {
    yaml: workflow(
      `  last: { type: loop, each: [x, y, z], parallel: 2, blocks: { a: ${ask('{{ inputs.id }} {{ loop.item }}')} } }`,
    ),
    output: (id) => [`${id} X`, `${id} Y`, `${id} Z`],
  },
  children: {
    yaml: workflow(
      '  last: { type: loop, each: [1, 2], parallel: 2, blocks: { c: { type: workflow, workflow: chain, with: { id: "{{ inputs.id }} {{ loop.item }}" } } } }',
    ),
    output: (id) => [{ out: `${id} 1 A B C` }, { out: `${id} 2 A B C` }],
  },
  approval: {
    yaml: workflow(`  ok: { type: approval }
  nap: { type: wait, needs: ok, for: 20ms }
  last: ${ask('{{ inputs.id }} {{ blocks.ok.output }}', 'needs: nap')}`),
    output: (id) => `${id} APPROVED`,
  },
};

export interface CrashReport {
  runs: number;
  hostKills: number;
  workerKills: number;
  calls: number;
  repeatedCalls: number;
  /** Empty if all is well. */
  faults: string[];
}

/** Keeps a server under a mixed load, kills it or its workers at seeded moments, and checks what came of each run. */
export class CrashLoad {
  private readonly stage = new Stage({
    files: Object.fromEntries(Object.entries(LOAD).map(([id, { yaml }]) => [`workflows/${id}.yaml`, yaml])),
    env: { PINRUN_MAX_CONCURRENT_NODES: String(NODES_IN_FLIGHT) },
  });
  private readonly acknowledged: Run[] = [];
  private readonly faults: string[] = [];
  /** For each call, how often the host had been killed when it came. */
  private readonly lives = new Map<string, number[]>();
  private hostKills = 0;
  private started = 0;
  private recordedCalls = 0;
  private loading = true;
  private up = Promise.resolve();

  async run(kills: number, seed: number): Promise<CrashReport> {
    const { stage } = this;
    const [moments, latencies] = [seededRandom(seed), seededRandom(-seed)];
    try {
      await stage.start();
      stage.model.on('', (call) => {
        this.lives.set(call.prompt, [...(this.lives.get(call.prompt) ?? []), this.hostKills]);
        setTimeout(() => call.answer(call.prompt.toUpperCase()), latencies() * 30);
      });
      const clients = Array.from({ length: RUNS_UNDER_WAY }, () => this.client());
      for (let count = 0; count < kills; count++) {
        await delay(moments() * 900);
        await (moments() < 0.5 ? (this.up = this.killHost()) : this.killWorker(moments()));
      }
      this.loading = false;
      await Promise.all(clients);
      for (const run of this.acknowledged) await this.checkRun(run);
      const repeatedCalls = this.checkCalls();
      const { hostKills, faults } = this;
      if (this.recordedCalls < stage.model.calls.length)
        faults.push(
          `the journals have ${this.recordedCalls} of the model's ${stage.model.calls.length} calls`,
        );
      if (stage.server.output.includes('"level":"error"'))
        faults.push(`the server logged errors:\n${stage.server.output}`);
      return {
        runs: this.acknowledged.length,
        hostKills,
        workerKills: kills - hostKills,
        calls: stage.model.calls.length,
        repeatedCalls,
        faults,
      };
    } finally {
      await stage.stop();
    }
  }

  private async killHost(): Promise<void> {
    const { server } = this.stage;
    const children = descendants(server.pid);
    await server.stop('SIGKILL');
    await server.start();
    this.hostKills++;
    for (const pid of children.filter(isAlive)) this.faults.push(`process ${pid} outlived its host`);
  }

  private killWorker(choice: number): Promise<void> {
    const workers = workersOf(this.stage.server.pid);
    const pid = workers[Math.floor(choice * workers.length)];
    if (pid !== undefined && isAlive(pid)) process.kill(pid, 'SIGKILL');
    return Promise.resolve();
  }

  /** Asks again while the server is down, as a careful program would. */
  private async insist<Body>(
    method: string,
    path: string,
    body?: object,
    headers?: Record<string, string>,
  ): Promise<Body> {
    for (;;) {
      await this.up;
      const answer = await this.stage.server.request(method, path, body, headers).catch(() => undefined);
      if (answer?.status === 200) return answer.body;
      if (answer) throw new Error(`${method} ${path}: ${JSON.stringify(answer.body)}`);
    }
  }

  private async client(): Promise<void> {
    while (this.loading) {
      const id = `R${this.started++}`;
      const name = Object.keys(LOAD)[this.started % 4];
      let run = await this.insist<Run>(
        'POST',
        `/api/workflows/${name}/runs`,
        { inputs: { id } },
        { 'idempotency-key': id },
      );
      this.acknowledged.push(run);
      while (run.finished_at === null) {
        run = await this.insist('GET', `/api/runs/${run.id}?wait=60`);
        const { items } = await this.insist<{ items: Approval[] }>('GET', '/api/approvals');
        if (items.some(({ run_id }) => run_id === run.id))
          await this.insist('POST', `/api/runs/${run.id}/approvals/ok`, { approved: true });
      }
    }
  }

  private async checkRun({ id, workflow_id, inputs }: Run): Promise<void> {
    const tree: RunTree = await this.stage.server.get(`/api/runs/${id}/tree`);
    const name = typeof inputs['id'] === 'string' ? inputs['id'] : '';
    if (!isDeepStrictEqual(tree.outputs, { out: LOAD[workflow_id]?.output(name) }))
      this.faults.push(`wrong result: ${JSON.stringify(tree)}`);
    for (const run of [tree, ...tree.children]) {
      const calls = await this.stage.server.events(run, 'model.called');
      this.recordedCalls += calls.length;
      const answered = calls
        .filter(({ payload }) => payload['answer'])
        .map(({ payload }) => payload['node_id']);
      if (new Set(answered).size < answered.length)
        this.faults.push(`run ${run.id} paid again for an answer that it had recorded`);
    }
  }

  /** A call may come again only after the host was killed, and a kill can cut off no more calls than were in flight. */
  private checkCalls(): number {
    const cutOff = new Map<number, number>();
    for (const [prompt, lives] of this.lives) {
      if (new Set(lives).size < lives.length)
        this.faults.push(`"${prompt}" was asked twice without a kill in between`);
      for (const life of lives.slice(0, -1)) cutOff.set(life, (cutOff.get(life) ?? 0) + 1);
    }
    for (const [life, count] of cutOff)
      if (count > NODES_IN_FLIGHT) this.faults.push(`kill ${life + 1} repeated ${count} calls`);
    return [...cutOff.values()].reduce((sum, count) => sum + count, 0);
  }
}
