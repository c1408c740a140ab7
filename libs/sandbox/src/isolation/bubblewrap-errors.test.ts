import { expect, test } from 'vitest';
import { explainBubblewrapError } from './bubblewrap-errors.js';

test.each([
  ['setting up uid map: Permission denied', 'profile bwrap /opt/bwrap flags=(unconfined)'],
  ['loopback: Failed RTM_NEWADDR: Operation not permitted', 'apparmor_parser -r'],
  [
    'No permissions to create new namespace, likely because the kernel does not allow it',
    'seccomp=unconfined',
  ],
  ['Failed to make / slave: Permission denied', 'apparmor=unconfined'],
  ["Can't mount proc on /newroot/proc: Operation not permitted", 'systempaths=unconfined'],
  [
    'Creating new namespace failed: nesting depth or /proc/sys/user/max_*_namespaces exceeded (ENOSPC)',
    'user.max_user_namespaces=',
  ],
  ['Unknown option --args', 'does not work here (bwrap: Unknown option --args)'],
])('"%s" is explained', (errorLine, explanation) => {
  expect(explainBubblewrapError(`bwrap: ${errorLine}`, '/opt/bwrap')).toContain(explanation);
});
