import { type Logger, destination, pino, stdTimeFunctions } from 'pino';
import type { Settings } from '../settings/environment.js';

/** Opens the server's log, which writes JSON lines to standard error. */
export function openLog({ logLevel: level, formatLogLine }: Settings): Logger {
  // A log that cannot be written, as on a full disk, must not take the server down with it.
  const output = destination({ fd: 2, sync: true, maxLength: 1_000_000 }).on('error', () => undefined);
  return pino(
    {
      level,
      base: null,
      hooks: { streamWrite: formatLogLine },
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    output,
  );
}
