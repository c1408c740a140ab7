// A program that finds itself root gives unpacked or copied files to their old owners, as `tar -x` does, and fails
// when the sandbox denies that. A seccomp filter has those calls succeed and do nothing, so the files stay root's.

/** The kernel's id of each architecture, and its numbers for chown, fchown, lchown and fchownat. */
const ARCHITECTURES: Partial<Record<NodeJS.Architecture, { id: number; calls: number[] }>> = {
  x64: { id: 0xc0_00_00_3e, calls: [92, 93, 94, 260] },
  arm64: { id: 0xc0_00_00_b7, calls: [54, 55] },
};

const [LOAD, JUMP_IF_EQUAL, RETURN] = [0x20, 0x15, 0x06];
/** Where the kernel puts these for the filter to load. */
const [CALL_OFFSET, ARCHITECTURE_OFFSET] = [0, 4];
/** The second is "fail with error number 0", which a caller sees as success. */
const [ALLOW, PRETEND_SUCCESS] = [0x7f_ff_00_00, 0x00_05_00_00];

/** One instruction of classic BPF. A jump skips `ifTrue` or `ifFalse` instructions. */
function instruction(code: number, value: number, ifTrue = 0, ifFalse = 0): Buffer {
  const bytes = Buffer.from([code, 0, ifTrue, ifFalse, 0, 0, 0, 0]);
  bytes.writeUInt32LE(value, 4);
  return bytes;
}

/** The filter, in the form of bubblewrap's `--seccomp`. There is none for other architectures. */
export function chownFilter(): Buffer | undefined {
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
