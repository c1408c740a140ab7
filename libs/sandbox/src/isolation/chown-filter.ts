// A program that runs as root, such as `tar -x`, restores the original owners of the files that it unpacks or copies,
// and fails when the sandbox denies that. This seccomp filter makes the chown calls succeed without effect, so the
// files stay owned by root.

/** The kernel's id for each architecture, and its system call numbers for chown, fchown, lchown and fchownat. */
const ARCHITECTURES: Partial<Record<NodeJS.Architecture, { id: number; calls: number[] }>> = {
  x64: { id: 0xc0_00_00_3e, calls: [92, 93, 94, 260] },
  arm64: { id: 0xc0_00_00_b7, calls: [54, 55] },
};

// BPF opcodes.
const LOAD = 0x20;
const JUMP_IF_EQUAL = 0x15;
const RETURN = 0x06;

// Offsets in `struct seccomp_data`, the filter's input.
const CALL_OFFSET = 0;
const ARCHITECTURE_OFFSET = 4;

/** `SECCOMP_RET_ALLOW` */
const ALLOW = 0x7f_ff_00_00;
/** `SECCOMP_RET_ERRNO` with error number 0: the call is skipped, and the caller sees success. */
const PRETEND_SUCCESS = 0x00_05_00_00;

/** Encodes one classic BPF instruction. A jump skips `ifTrue` or `ifFalse` instructions. */
function instruction(code: number, value: number, ifTrue = 0, ifFalse = 0): Buffer {
  const bytes = Buffer.from([code, 0, ifTrue, ifFalse, 0, 0, 0, 0]);
  bytes.writeUInt32LE(value, 4);
  return bytes;
}

/** Builds the filter for bubblewrap's `--seccomp`. Returns undefined on an architecture that is not listed. */
export function buildChownFilter(): Buffer | undefined {
  const architecture = ARCHITECTURES[process.arch];
  if (!architecture) return undefined;
  const { id, calls } = architecture;
  return Buffer.concat([
    instruction(LOAD, ARCHITECTURE_OFFSET),
    instruction(JUMP_IF_EQUAL, id, 0, calls.length + 1),
    instruction(LOAD, CALL_OFFSET),
    ...calls.map((call, index) => instruction(JUMP_IF_EQUAL, call, calls.length - index)),
    instruction(RETURN, ALLOW),
    instruction(RETURN, PRETEND_SUCCESS),
  ]);
}
