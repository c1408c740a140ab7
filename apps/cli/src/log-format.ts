import { type JsonObject, asText } from '#contracts';
import { sanitize, paint } from './terminal.js';

const COLOURS = new Map<string, 'red' | 'yellow'>([
  ['error', 'red'],
  ['warn', 'yellow'],
]);

/** Turns one of the server's JSON log lines into one for a person at a terminal. */
export function formatLogLine(json: string): string {
  const { time, level, msg, err, ...fields }: JsonObject = JSON.parse(json);
  const details = Object.entries(fields)
    .filter(([, value]) => value !== null)
    .map(
      ([name, value]) => `${name}=${asText(value).slice(0, /^(run_id|commit_sha)$/.test(name) ? 8 : 200)}`,
    );
  const stack: unknown = err ? (Object(err).stack ?? err) : undefined;
  const line = [
    paint('dim', new Date(asText(time)).toTimeString().slice(0, 8), process.stderr),
    paint(COLOURS.get(asText(level)) ?? 'dim', asText(level).padEnd(5), process.stderr),
    sanitize(asText(msg)),
    paint('dim', sanitize(details.join(' ')), process.stderr),
  ].join(' ');
  return stack ? `${line}\n${sanitize(asText(stack))}\n` : `${line}\n`;
}
