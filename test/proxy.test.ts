import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { scratch } from './fixtures.js';
import { pinrun } from './support/cli.js';
import { Call } from './support/model-server.js';
import { TestProxy, createCertificate } from './support/proxy.js';
import { Repo } from './support/repo.js';

const WORKFLOW = `blocks:
  page: { type: http, url: "https://shop.test/page" }
  answer: { type: linear, needs: page, prompt: Hello }
outputs: { both: "{{ blocks.page.output }} and {{ blocks.answer.output }}" }`;

test('HTTPS_PROXY from an env file carries models and http blocks, and doctor shows it without its password', async () => {
  const certificate = createCertificate('DNS:llm.test,DNS:shop.test');
  const server = createServer({ key: certificate, cert: certificate }, ({ url, headers }, response) =>
    url === '/page'
      ? response.end('a page')
      : new Call({ stream: true }, headers, response).answer('an answer'),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const proxy = await new TestProxy({ credentials: 'ann:hunter2' }).start();
  onTestFinished(() => {
    proxy.stop();
    server.close().closeAllConnections();
  });
  for (const host of ['llm.test:443', 'shop.test:443']) proxy.ports.set(host, server.address().port);

  const { path } = Repo.create(scratch(), { 'workflows/a.yaml': WORKFLOW });
  const settings = scratch();
  writeFileSync(join(settings, 'ca.pem'), certificate);
  writeFileSync(
    join(settings, 'config.yaml'),
    'providers: { own: { type: openai, proxy: "bob:hunter3@own.test:3128" } }',
  );
  writeFileSync(
    join(settings, 'env'),
    `HTTPS_PROXY=${proxy.urlWith('ann:hunter2')}\nhttp_proxy=socks5://ann:hunter2@socks.test\nNO_PROXY=.internal.test`,
  );
  const flags = ['--env-file', join(settings, 'env'), '--config', join(settings, 'config.yaml')];
  const env = {
    NODE_EXTRA_CA_CERTS: join(settings, 'ca.pem'),
    OPENAI_API_KEY: 'sk-test',
    OPENAI_BASE_URL: 'https://llm.test/v1',
    PINRUN_MODEL: 'openai/gpt-4.1-mini',
    PINRUN_HTTP_URL_ALLOWLIST: 'shop.test',
    PINRUN_CLAUDE_PATH: '/nonexistent',
  };
  const doctor = await pinrun(path, ['doctor', ...flags], env);
  const run = await pinrun(path, ['run', 'a', ...flags], env);

  expect(run).toMatchObject({ code: 0, stdout: expect.stringContaining('a page and an answer') });
  expect(proxy.requests).toEqual(['CONNECT shop.test:443', 'CONNECT llm.test:443']);
  expect(doctor.stdout.replaceAll(/\s+/g, ' ')).toContain(
    `Proxy HTTPS_PROXY: ${proxy.url}, with credentials NO_PROXY: .internal.test providers.own.proxy: http://own.test:3128, with credentials`,
  );
  expect(doctor.stdout).toMatch(/Proxy +http_proxy must be/);
  expect(JSON.stringify([run, doctor])).not.toContain('hunter');
});
