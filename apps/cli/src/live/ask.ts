import { createInterface } from 'node:readline/promises';
import { type AnswerBody, type Approval, type Json, asText, isJsonObject } from '#contracts';
import { convert } from '../inputs.js';
import { harmless, paint } from '../terminal.js';

/** Asks on the terminal. Gives nothing if `signal` aborts first, or the input ends. */
export async function askApproval(
  { node_id, message, schema }: Approval,
  signal: AbortSignal,
): Promise<AnswerBody | undefined> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<never>((_resolve, reject) => terminal.once('close', reject));
  // While it reads, Ctrl-C arrives as a key.
  terminal.on('SIGINT', () => process.kill(process.pid, 'SIGINT'));
  const ask = (question: string): Promise<string> =>
    Promise.race([terminal.question(harmless(question), { signal }), closed]);
  try {
    console.error(`\n${paint('bold', node_id, process.stderr)}: ${harmless(message)}\n`);
    let verdict = '';
    while (!/^(y|yes|n|no)$/i.test(verdict)) verdict = (await ask('Approve? [y/n] ')).trim();
    if (/^n/i.test(verdict)) return { approved: false, response: (await ask('Why not? ')) || undefined };
    if (!schema) return { approved: true };
    const { properties } = schema;
    if (!isJsonObject(properties))
      return { approved: true, response: convert(await ask('Response: '), schema) };
    const response = new Map<string, Json>();
    for (const [name, field] of Object.entries(properties)) {
      const { description, enum: choices, type, default: fallback } = isJsonObject(field) ? field : {};
      const text = await ask(
        `${name} (${asText(description ?? choices ?? type ?? 'any')})${fallback === undefined ? '' : ` [${asText(fallback)}]`}: `,
      );
      const value = text === '' ? fallback : convert(text, field);
      if (value !== undefined) response.set(name, value);
    }
    return { approved: true, response: Object.fromEntries(response) };
  } catch {
    return undefined;
  } finally {
    closed.catch(() => undefined);
    terminal.close();
  }
}
