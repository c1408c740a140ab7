import { accessSync, constants, mkdirSync, readFileSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PinrunError } from '#contracts';

const HOOKS = {
  // Asks the server whether to accept a push, over file descriptor 3, which `SmartHttp` passes to git. The hook sends
  // the quarantine's path, the ref updates and an empty line. It reads a verdict line, and then a message for the
  // pusher. If there is no answer, the push is rejected.
  'pre-receive': `#!/bin/sh
{ printf '%s\\n' "quarantine $GIT_QUARANTINE_PATH"; cat; echo; } >&3
read -r verdict <&3
cat <&3 >&2
test "$verdict" = accept
`,
  // Updates the checkout of the pushed branch. Git's default fails on any uncommitted edit; this hook fails only on
  // edits that conflict with the push. The first line corrects the checkout's path: after `--separate-git-dir`, git
  // mistakes the git directory for the checkout.
  'push-to-checkout': `#!/bin/sh
if test "$GIT_WORK_TREE" -ef "$GIT_DIR"; then GIT_WORK_TREE=$PINRUN_WORK_TREE; fi
git update-index -q --refresh
git read-tree -u -m HEAD "$1"
`,
};

/** Writes the hooks for pushes into a directory. Throws if they cannot be executed there. */
export function installHooks(directory: string): void {
  mkdirSync(directory, { recursive: true });
  for (const [name, script] of Object.entries(HOOKS)) {
    const path = join(directory, name);
    // A hook that is up to date is not rewritten, so that a server can start on a full disk.
    if (!existsSync(path) || readFileSync(path, 'utf8') !== script)
      writeFileSync(path, script, { mode: 0o700 });
    try {
      accessSync(path, constants.X_OK);
    } catch (cause) {
      // Git skips a hook that it cannot execute, which would let pushes to main bypass the push gate.
      throw new PinrunError(
        'SETUP_INVALID',
        `The push gate at ${path} cannot be run; put the data directory on a file system without noexec.`,
        { cause },
      );
    }
  }
}
