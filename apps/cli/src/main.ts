#!/usr/bin/env node
import { Command, InvalidArgumentError, Option } from 'commander';
import { VERSION } from '#contracts/version';

// Each command is loaded when it is called, so that `validate` does not pay for the server.

const program = new Command('pinrun').description('Runs LLM workflows that live in git.').version(VERSION);
const format = new Option('--format <format>', 'how to print problems')
  .choices(['text', 'json', 'github'])
  .default('text');

const root = new Option(
  '--root <dir>',
  'the folder of the repository that holds workflows/ (default: the nearest)',
);

function placed(name: string, description: string, parent = program): Command {
  return parent
    .command(name)
    .description(description)
    .option('--repo <path|url>', 'a working or bare repository, or a remote to follow (default: here)')
    .addOption(root)
    .option('--data <dir>', 'where runs are stored (default: pinrun/ in the git directory)')
    .option('--config <file>', 'the settings file (default: config.yaml in the data directory)')
    .option('--env-file <file>', 'read variables from this file too');
}

/** A command that goes through the server if one is up, and else does the work itself. */
function connected(name: string, description: string, parent = program): Command {
  return placed(name, description, parent).option('--json', "print the API's answer");
}

function count(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.');
  return Number(text);
}

placed('serve', 'serve the workflows of a repository')
  .option('--host <host>', 'the address to listen on (default: 127.0.0.1)')
  .option('--port <port>', 'the port; 0 takes a free one (default: 8000)')
  .addOption(
    new Option('--demo', 'serve a repository of its own, made from the examples').conflicts(['repo', 'root']),
  )
  .action(async (options) => (await import('./commands/serve.js')).serve(options));

program
  .command('init')
  .description('add an example workflow and its test here')
  .addOption(root)
  .action(async (options) => (await import('./commands/init.js')).init(options));

program
  .command('validate [files...]')
  .description('check the workflows in the working tree')
  .addOption(root)
  .addOption(format)
  .option('--strict', 'fail on warnings too')
  .action(async (files, options) => (await import('./quick-validate.js')).validate(files, options));

program
  .command('test [id]')
  .description('run the workflow tests in the working tree')
  .addOption(root)
  .addOption(format)
  .action(async (id, options) => (await import('./commands/test.js')).test(id, options));

connected('workflows', 'list the workflows on main').action(async (options) =>
  (await import('./commands/workflows.js')).workflows(options),
);

connected('run <id>', 'run a workflow, follow it, and print its outputs')
  .option(
    '-i, --input <name=value>',
    'an input; @file reads a file, @- stdin',
    (pair: string, pairs?: string[]) => [...(pairs ?? []), pair],
  )
  .option('--draft', "simulate the working tree's edits")
  .option('--detach', "print the run's id, and do not follow it")
  .action(async (id, options) => (await import('./commands/run.js')).run(id, options));

connected('runs', 'list runs, the newest first')
  .option('--workflow <id>', 'only those of this workflow')
  .option('--status <status>', 'only those with this status')
  .option('--source <source>', 'only those from this source')
  .option('--limit <count>', 'how many', count, 20)
  .action(async (options) => (await import('./commands/inspect.js')).runs(options));

connected('show <run>', 'show a run and its nodes').action(async (run, options) =>
  (await import('./commands/inspect.js')).show(run, options),
);

connected('logs <run> [node]', "print a run's logs; for an LLM node, its prompt and answer").action(
  async (run, node, options) => (await import('./commands/logs.js')).logs(run, node, options),
);

connected('cancel <run>', 'cancel a run and all below it')
  .option('--force', 'kill at once, and undo nothing')
  .action(async (run, options) => (await import('./commands/steer.js')).cancel(run, options));

connected('resume <run>', 'start a run that reuses what is unchanged of a finished one, and follow it')
  .option('--branch <branch>', "main or a sim branch (default: the old run's commit)")
  .option('--from <node>', 'run this node and all after it again')
  .option('--detach', "print the run's id, and do not follow it")
  .action(async (run, options) => (await import('./commands/run.js')).resume(run, options));

connected('approve <run> [node]', 'approve')
  .option('--response <json|@file>', 'the response, if the approval has a form')
  .action(async (run, node, options) =>
    (await import('./commands/steer.js')).answer(run, node, true, options),
  );

connected('reject <run> [node]', 'reject')
  .option('--response <text|@file>', 'why')
  .action(async (run, node, options) =>
    (await import('./commands/steer.js')).answer(run, node, false, options),
  );

connected('signal <run> <name> [data]', 'send a signal; data is JSON, text or @file').action(
  async (run, name, data, options) => (await import('./commands/steer.js')).signal(run, name, data, options),
);

connected('backtest <id>', "replay recent runs against the working tree's edits")
  .option('--branch <branch>', 'against this sim branch instead')
  .option('--last <count>', 'how many runs', count, 10)
  .option('--live', 'let changed LLM blocks call their models')
  .action(async (id, options) => (await import('./commands/backtest.js')).backtest(id, options));

connected(
  'rollback <id> [sha]',
  'restore a workflow as it was at a commit; without one, list its commits',
).action(async (id, sha, options) => (await import('./commands/rollback.js')).rollback(id, sha, options));

const token = program.command('token').description('make, list and revoke tokens');
connected('create <name>', 'make a token, and print it this once', token)
  .requiredOption('--scope <scopes...>', 'any of: read, run, approve, simulate, push, admin')
  .action(async (name, options) => (await import('./commands/token.js')).create(name, options));
connected('list', 'list the tokens in use', token).action(async (options) =>
  (await import('./commands/token.js')).list(options),
);
connected('revoke <name>', 'revoke a token', token).action(async (name, options) =>
  (await import('./commands/token.js')).revoke(name, options),
);

placed('backup <file>', 'copy the SQLite store, also while a server is using it').action(
  async (file, options) => (await import('./commands/store.js')).backup(file, options),
);

placed('copy-store', 'copy the SQLite store into the database at PINRUN_DATABASE_URL').action(
  async (options) => (await import('./commands/store.js')).copyStore(options),
);

placed('doctor', 'say what is set up and what is missing').action(async (options) =>
  (await import('./commands/doctor.js')).doctor(options),
);

placed('mcp', 'speak MCP on stdio').action(async (options) =>
  (await import('./commands/mcp.js')).mcp(options),
);

// A reader that leaves, as with `| head`, must not strand a run that this process is working on.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

try {
  await program.parseAsync();
} catch (error) {
  // Ours and the system's have a code, and say what is wrong. Any other is a bug, and shows its stack.
  const isExplained = error instanceof Error && 'code' in error && typeof error.code === 'string';
  console.error(isExplained ? `pinrun: ${error.message}` : error);
  process.exit(1);
}
