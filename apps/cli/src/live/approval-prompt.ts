import { createInterface } from 'node:readline/promises';
import { type ApprovalAnswerBody, type Approval, type Json, asText, isJsonObject } from '#contracts';
import { parseBySchema } from '../inputs.js';
import { sanitize, paint } from '../terminal.js';

/** Prompts for an answer on the terminal. Resolves with undefined if `signal` aborts first, or stdin ends. */
export async function promptForApproval(
  { node_id, message, schema }: Approval,
  signal: AbortSignal,
): Promise<ApprovalAnswerBody | undefined> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<never>((_resolve, reject) => terminal.once('close', reject));
  // While readline is reading, Ctrl-C arrives as a key press and not as a signal.
  terminal.on('SIGINT', () => process.kill(process.pid, 'SIGINT'));
  const ask = (question: string): Promise<string> =>
    Promise.race([terminal.question(sanitize(question), { signal }), closed]);
  try {
    console.error(`\n${paint('bold', node_id, process.stderr)}: ${sanitize(message)}\n`);
    let verdict = '';
    while (!/^(y|yes|n|no)$/i.test(verdict)) verdict = (await ask('Approve? [y/n] ')).trim();
    if (/^n/i.test(verdict)) return { approved: false, response: (await ask('Why not? ')) || undefined };
    if (!schema) return { approved: true };
    const { properties } = schema;
    if (!isJsonObject(properties))
      return { approved: true, response: parseBySchema(await ask('Response: '), schema) };
    const response = new Map<string, Json>();
    for (const [name, field] of Object.entries(properties)) {
      const { description, enum: choices, type, default: fallback } = isJsonObject(field) ? field : {};
      const hint = asText(description ?? choices ?? type ?? 'any');
      const text = await ask(`${name} (${hint})${fallback === undefined ? '' : ` [${asText(fallback)}]`}: `);
      const value = text === '' ? fallback : parseBySchema(text, field);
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
