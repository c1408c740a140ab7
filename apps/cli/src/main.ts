#!/usr/bin/env node
import { Command, Option } from 'commander';
import { PinrunError, VERSION, messageOf, systemCodeOf } from '#contracts';
import type { ServeOptions } from './commands/serve.js';
import type { Format } from './commands/validate.js';

// Each command is loaded when it is called, so that `validate` does not pay for the server.
const program = new Command('pinrun').description('Runs LLM workflows that live in git.').version(VERSION);

program
  .command('serve')
  .description('serve the workflows of a repository')
  .addOption(new Option('--repo <path>', 'a working or bare repository (default: here)').conflicts('demo'))
  .option('--data <dir>', 'where runs are stored (default: pinrun/ in the git directory)')
  .option('--host <host>', 'a loopback address (default: 127.0.0.1)')
  .option('--port <port>', 'the port; 0 takes a free one (default: 8000)')
  .option('--config <file>', 'the settings file (default: config.yaml in the data directory)')
  .option('--env-file <file>', 'read variables from this file too')
  .option('--demo', 'serve a repository of its own, made from the examples')
  .action(async (options: ServeOptions) => (await import('./commands/serve.js')).serve(options));

program
  .command('validate')
  .description('check the workflows in the working tree')
  .argument('[files...]', 'workflow files (default: all)')
  .addOption(
    new Option('--format <format>', 'how to print problems')
      .choices(['text', 'json', 'github'])
      .default('text'),
  )
  .action(async (files: string[], options: { format: Format }) =>
    (await import('./commands/validate.js')).validate(files, options.format),
  );

program
  .command('init')
  .description('add an example workflow here')
  .action(async () => (await import('./commands/init.js')).init());

try {
  await program.parseAsync();
} catch (error) {
  // A system error names its path and its cause. Anything else that is not ours is a bug, and shows its stack.
  console.error(error instanceof PinrunError || systemCodeOf(error) ? `pinrun: ${messageOf(error)}` : error);
  process.exit(1);
}
