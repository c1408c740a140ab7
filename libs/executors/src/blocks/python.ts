import { type BlockResult, Failure, type Json, asText, isJsonObject, jsonFault, parseJson } from '#contracts';
import type { TaskOf } from '#language';
import type { Attempt, Executor } from '../executor.js';
import { Capture } from '../programs/output.js';
import { type ProgramParts, runLogged, runVariables } from '../programs/run-logged.js';

/** Reads the job from stdin, and writes the outcome to descriptor 5, where no print can mix with it. The workspace's modules come last. */
const RUNNER = String.raw`
import json, linecache, os, sys, types
job = json.load(sys.stdin)
os.set_inheritable(5, False)
source = "\n" * (job["firstLine"] - 1) + job["text"]
linecache.cache[job["file"]] = (len(source), None, source.splitlines(True), job["file"])
# A process that multiprocessing starts afresh imports the module by its name.
folder = os.path.join(os.environ["HOME"], ".block-" + os.urandom(8).hex())
os.mkdir(folder)
with open(os.path.join(folder, "block.py"), "w", errors="replace") as file:
    file.write(source)
sys.path += [folder, os.getcwd(), os.path.dirname(os.path.abspath(job["file"]))]
try:
    module = sys.modules["block"] = types.ModuleType("block")
    module.__file__ = os.path.abspath(job["file"])
    exec(compile(source, job["file"], "exec"), module.__dict__)
    result = module.main(job["input"])
    if isinstance(result, types.CoroutineType):
        import asyncio
        result = asyncio.run(result)
    outcome = json.dumps({"output": result}, allow_nan=False, ensure_ascii=False, separators=(",", ":"))
except BaseException as error:
    import traceback
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == job["file"]]
    unparsed = isinstance(error, SyntaxError) and error.filename == job["file"]
    if unparsed:
        lines = [error.lineno or job["firstLine"]]
    where = " (line %d of the code, %s:%d)" % (lines[-1] - job["firstLine"] + 1, job["file"], lines[-1]) if lines else ""
    outcome = json.dumps({"error": "%s: %s%s" % (type(error).__name__, error.msg if unparsed else error, where)})
with open(5, "w", errors="replace") as channel:
    channel.write(outcome)
`;

export class PythonExecutor implements Executor<'python'> {
  constructor(private readonly parts: ProgramParts) {}

  inputToModerate({ input }: TaskOf<'python'>): Json {
    return input;
  }

  async run({ script, input }: TaskOf<'python'>, attempt: Attempt): Promise<BlockResult> {
    const {
      workspaces,
      sandbox,
      secrets: { mask },
    } = this.parts;
    const python = await sandbox.python();
    if (!python)
      throw new Failure(
        'not_configured',
        "python3 is not on the server's PATH; install it (on Debian: apt install python3)",
      );
    const workspace = await workspaces.open(attempt.run);
    const captured = new Capture();
    const program = {
      argv: [python.executable, '-I', '-B', '-u', '-X', 'utf8', '-c', RUNNER],
      env: runVariables(attempt),
      workspace,
    };
    const streams = {
      stdin: JSON.stringify({ ...script, input }),
      result: (chunk: Buffer) => captured.push(chunk),
    };
    const { exit_code, lastWords } = await workspace.use(attempt, () =>
      runLogged(this.parts, program, streams, attempt),
    );

    const outcome = await Promise.resolve(captured.text)
      .then(parseJson)
      .catch(() => null);
    const { output, error = `Python ended with code ${exit_code} and no result` } = isJsonObject(outcome)
      ? outcome
      : {};
    if (output === undefined)
      throw new Failure('code_error', mask.text(asText(error)), {
        process: { exit_code: exit_code || 1, stderr: lastWords },
      });
    const fault = jsonFault(output);
    if (fault) throw new Failure('limit_exceeded', `the output ${fault}`);
    return { output: mask.json(output) };
  }
}
