import {
  type BlockResult,
  Failure,
  type Json,
  asText,
  isJsonObject,
  findJsonError,
  parseJson,
} from '#contracts';
import type { TaskOf } from '#language';
import type { Attempt, Executor } from '../executor.js';
import { OutputBuffer } from '../programs/output-buffer.js';
import { type ProgramDependencies, buildBaseEnv, runWithLogging } from '../programs/run-with-logging.js';

/**
 * The Python program that calls a block's `main`. It reads the script and its input from stdin. It writes the outcome
 * as JSON to file descriptor 5, where the script's `print` calls cannot corrupt it. The workspace comes last in
 * `sys.path`, so its files cannot shadow an installed module.
 */
const RUNNER_SOURCE = String.raw`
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

/**
 * Executes `code` blocks that are written in Python. It starts the server's python3 in the run's workspace, inside the
 * sandbox if there is one, and returns what the script's `main` returns.
 */
export class PythonExecutor implements Executor<'python'> {
  constructor(private readonly dependencies: ProgramDependencies) {}

  inputToModerate({ input }: TaskOf<'python'>): Json {
    return input;
  }

  async run({ script, input }: TaskOf<'python'>, attempt: Attempt): Promise<BlockResult> {
    const { workspaces, sandbox, secrets } = this.dependencies;
    const { mask } = secrets;
    const python = await sandbox.findPython();
    if (!python)
      throw new Failure(
        'not_configured',
        "python3 is not on the server's PATH; install it (on Debian: apt install python3)",
      );
    const workspace = await workspaces.open(attempt.run);
    const resultBuffer = new OutputBuffer();
    const program = {
      // Ignore the user's Python settings (-I), write no .pyc files (-B), and do not buffer output (-u).
      argv: [python.executable, '-I', '-B', '-u', '-X', 'utf8', '-c', RUNNER_SOURCE],
      env: buildBaseEnv(attempt),
      workspace,
    };
    const streams = {
      stdin: JSON.stringify({ ...script, input }),
      result: (chunk: Buffer) => resultBuffer.push(chunk),
    };
    const { exitCode, stderrTail, explainError } = await workspace.withWriteAccess(attempt, () =>
      runWithLogging(this.dependencies, program, streams, attempt),
    );

    // If Python died before it wrote the outcome, the text is not valid JSON.
    const outcome = await Promise.resolve(resultBuffer.text)
      .then(parseJson)
      .catch(() => null);
    const fields = isJsonObject(outcome) ? outcome : {};
    const { output, error = `Python ended with code ${exitCode} and no result` } = fields;
    if (output === undefined)
      throw (
        explainError(asText(error)) ??
        new Failure('code_error', mask.text(asText(error)), {
          process: { exit_code: exitCode || 1, stderr: stderrTail },
        })
      );
    const jsonError = findJsonError(output);
    if (jsonError) throw new Failure('limit_exceeded', `the output ${jsonError}`);
    return { output: mask.json(output) };
  }
}
