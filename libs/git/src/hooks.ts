import { accessSync, constants, mkdirSync, readFileSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PinrunError } from '#contracts';

const HOOKS = {
  // Asks the server that started git, over the descriptor that it passed down. No answer is a refusal.
  'pre-receive': `#!/bin/sh
{ printf '%s\\n' "quarantine $GIT_QUARANTINE_PATH"; cat; echo; } >&3
read -r verdict <&3
cat <&3 >&2
test "$verdict" = accept
`,
  // Keeps a checkout of the pushed branch in step. Unlike git's default, this minds only edits that are in the way.
  // After `--separate-git-dir`, git takes the git directory for the checkout.
  'push-to-checkout': `#!/bin/sh
if test "$GIT_WORK_TREE" -ef "$GIT_DIR"; then GIT_WORK_TREE=$PINRUN_WORK_TREE; fi
git update-index -q --refresh
git read-tree -u -m HEAD "$1"
`,
};

export function installHooks(directory: string): void {
  mkdirSync(directory, { recursive: true });
  for (const [name, script] of Object.entries(HOOKS)) {
    const path = join(directory, name);
    // Left alone if it is right, so that a server can start on a full disk.
    if (!existsSync(path) || readFileSync(path, 'utf8') !== script)
      writeFileSync(path, script, { mode: 0o700 });
    try {
      accessSync(path, constants.X_OK);
    } catch (cause) {
      // Git passes over a hook that it cannot run, which would leave main without its gate.
      throw new PinrunError(
        'SETUP_INVALID',
        `The push gate at ${path} cannot be run; put the data directory on a file system without noexec.`,
        { cause },
      );
    }
  }
}
