import { type DoctorCheck, messageOf } from '#contracts';
import { runChecksWithoutServer } from '#host';
import { Connection } from '../connection.js';
import { type ServerAddress, type LocationOptions, findServer } from '../discovery.js';
import { addLocationSettings, loadSettings } from '../local-server.js';
import { sanitize, statusMark } from '../terminal.js';

interface DoctorOptions extends LocationOptions {
  probe?: boolean;
}

const NAME_WIDTH = 12;
const MARK_OF_CHECK: Record<DoctorCheck['status'], string> = {
  ok: 'completed',
  note: 'skipped',
  warning: 'warning',
  fault: 'failed',
};

/** Gets a running server's own checks. Without the scope `admin`, only the public facts of `/health` are available. */
async function checkServer(address: ServerAddress): Promise<DoctorCheck[]> {
  const connection = new Connection(address);
  const { version, default_model: model, isolation } = await connection.api.getHealth();
  const server: DoctorCheck = { name: 'Server', status: 'ok', text: `${address.url}, version ${version}` };
  try {
    return [server, ...(await connection.api.getDoctorReport()).checks];
  } catch (error) {
    const isSandboxed = isolation === 'sandbox';
    return [
      server,
      { name: 'Model', status: model ? 'ok' : 'note', text: model ?? 'no default model is set' },
      {
        name: 'Sandbox',
        status: isSandboxed ? 'ok' : 'warning',
        text: isSandboxed ? 'bubblewrap' : 'there is none',
      },
      { name: 'Settings', status: 'note', text: messageOf(error) },
    ];
  }
}

/** Has a running server probe its models. If it will not, as without the scope `admin`, that is a fault. */
function probeServer(address: ServerAddress): Promise<DoctorCheck[]> {
  return new Connection(address).api.probeModels().then(
    ({ checks }) => checks,
    (error: unknown) => [{ name: 'Probe', status: 'fault', text: messageOf(error) }],
  );
}

async function checkWithoutServer(options: DoctorOptions, whyNoServer: string): Promise<DoctorCheck[]> {
  const settings = await addLocationSettings(loadSettings(options), options);
  return [
    {
      name: 'Server',
      status: 'note',
      text: `${whyNoServer}\nThe checks below go by this shell's variables.`,
    },
    ...(await runChecksWithoutServer(
      settings,
      { ...options, repo: options.repo ?? process.cwd() },
      { probe: options.probe ?? false },
    )),
  ];
}

export async function doctor(options: DoctorOptions): Promise<void> {
  const address = await findServer(options);
  const checks = address
    ? await checkServer(address).then(
        async (found) => (options.probe ? [...found, ...(await probeServer(address))] : found),
        (error: unknown) => checkWithoutServer(options, messageOf(error)),
      )
    : await checkWithoutServer(options, 'None is up.');
  for (const { name, status, text } of checks) {
    const indented = sanitize(text).replaceAll('\n', `\n${' '.repeat(NAME_WIDTH + 2)}`);
    console.log(`${statusMark(MARK_OF_CHECK[status])} ${sanitize(name).padEnd(NAME_WIDTH)}${indented}`);
  }
  process.exitCode = checks.some(({ status }) => status === 'fault') ? 1 : 0;
}
