import { type Check, messageOf } from '#contracts';
import { examineWithoutServer } from '#host';
import { Connection } from '../connection.js';
import { type Address, type PlaceOptions, findServer } from '../discovery.js';
import { placeSettings, settingsFor } from '../hosting.js';
import { harmless, markOf } from '../terminal.js';

const NAME_WIDTH = 12;
const MARKED_AS: Record<Check['status'], string> = {
  ok: 'completed',
  note: 'skipped',
  warning: 'warning',
  fault: 'failed',
};

/** What a server says of itself. Without the scope `admin`, that is only what `/health` tells anyone. */
async function examineServer(address: Address): Promise<Check[]> {
  const connection = new Connection(address, false);
  const { version, default_model: model, isolation } = await connection.api.getHealth();
  const server: Check = { name: 'Server', status: 'ok', text: `${address.url}, version ${version}` };
  try {
    return [server, ...(await connection.api.getDoctorReport()).checks];
  } catch (error) {
    const isBoxed = isolation === 'sandbox';
    return [
      server,
      { name: 'Model', status: model ? 'ok' : 'note', text: model ?? 'no default model is set' },
      { name: 'Sandbox', status: isBoxed ? 'ok' : 'warning', text: isBoxed ? 'bubblewrap' : 'there is none' },
      { name: 'Settings', status: 'note', text: messageOf(error) },
    ];
  }
}

async function examineHere(options: PlaceOptions, noServer: string): Promise<Check[]> {
  const settings = await placeSettings(settingsFor(options), options);
  return [
    { name: 'Server', status: 'note', text: `${noServer}\nThe checks below go by this shell's variables.` },
    ...(await examineWithoutServer(settings, { ...options, repo: options.repo ?? process.cwd() })),
  ];
}

export async function doctor(options: PlaceOptions): Promise<void> {
  const address = await findServer(options);
  const checks = address
    ? await examineServer(address).catch((error: unknown) => examineHere(options, messageOf(error)))
    : await examineHere(options, 'None is up.');
  for (const { name, status, text } of checks) {
    const indented = harmless(text).replaceAll('\n', `\n${' '.repeat(NAME_WIDTH + 2)}`);
    console.log(`${markOf(MARKED_AS[status])} ${harmless(name).padEnd(NAME_WIDTH)}${indented}`);
  }
  process.exitCode = checks.some(({ status }) => status === 'fault') ? 1 : 0;
}
