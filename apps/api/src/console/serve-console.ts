import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import fastifyStatic from '@fastify/static';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { packageFile } from '#contracts/package-file';

/** The console's client-side routes. Each of them is answered with the same index.html. */
const PAGE_ROUTES = ['/', '/runs', '/runs/*', '/approvals', '/workflows', '/workflows/*'];

/** The nonce allows only styles. CodeMirror needs it, because it adds its own style elements to the page. */
function contentSecurityPolicy(nonce: string): string {
  return [
    "default-src 'none'",
    "script-src 'self'",
    `style-src 'self' 'nonce-${nonce}'`,
    "img-src 'self'",
    "font-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; ');
}

async function sendPage(reply: FastifyReply): Promise<void> {
  const page = await readFile(packageFile('dist/console/index.html'), 'utf8');
  const nonce = randomBytes(16).toString('base64');
  await reply
    .headers({
      'content-security-policy': contentSecurityPolicy(nonce),
      'cache-control': 'no-store',
      'referrer-policy': 'same-origin',
    })
    .type('text/html; charset=utf-8')
    .send(page.replace('STYLE_NONCE', nonce));
}

/** The console's files hold no data, so they are served outside Nest and need no login. */
export function serveConsole(fastify: FastifyInstance): void {
  for (const route of PAGE_ROUTES) fastify.get(route, (_request, reply) => sendPage(reply));
  void fastify.register(fastifyStatic, {
    root: packageFile('dist/console/assets'),
    prefix: '/assets/',
    decorateReply: false,
    index: false,
    preCompressed: true,
    // Each file's name includes a hash of its content, so browsers may cache it indefinitely.
    immutable: true,
    maxAge: '1y',
  });
}
