import { readFileSync, readdirSync } from 'node:fs';

// Linux only: these read /proc.

function read(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8');
  } catch {
    return '';
  }
}

function statusOf(pid: number, field: string): string {
  return new RegExp(`^${field}:\\s*(\\S+)`, 'm').exec(read(pid, 'status'))?.[1] ?? '';
}

export function isAlive(pid: number): boolean {
  return !['', 'Z', 'X'].includes(statusOf(pid, 'State'));
}

export function descendants(pid: number): number[] {
  const all = readdirSync('/proc')
    .map(Number)
    .filter(Number.isInteger)
    .map((id) => ({ id, parent: Number(statusOf(id, 'PPid')) }));
  const found = [pid];
  for (const parent of found)
    found.push(...all.filter((each) => each.parent === parent).map((each) => each.id));
  return found.slice(1);
}

export function commandOf(pid: number): string {
  return read(pid, 'cmdline').replaceAll('\0', ' ');
}

export function environmentOf(pid: number): string[] {
  return read(pid, 'environ').split('\0').filter(Boolean);
}

export function workersOf(pid: number): number[] {
  return descendants(pid).filter((id) => commandOf(id).startsWith(process.execPath));
}

/** The proportional set size, which counts a page that several processes share once among them. */
export function megabytes(pids: number[]): number {
  return (
    pids.reduce((sum, pid) => sum + Number(/^Pss:\s*(\d+)/m.exec(read(pid, 'smaps_rollup'))?.[1] ?? 0), 0) /
    1024
  );
}
