// The files in this folder run inside QuickJS, under the script's own limits on time and memory. They may use only the
// language's built-in objects, and the host functions through this file.

import type { HostAnswer } from '../guest-loader.js';
import type { HostFunctions } from '../host-functions.js';

/** The parameter of the function that the build wraps each guest module in. It takes and returns JSON text. */
declare const hostCall: (request: string) => string;

export function callHost<Name extends keyof HostFunctions>(
  name: Name,
  ...args: Parameters<HostFunctions[Name]>
): ReturnType<HostFunctions[Name]> {
  const answer: HostAnswer<ReturnType<HostFunctions[Name]>> = JSON.parse(
    hostCall(JSON.stringify([name, ...args])),
  );
  if (!('error' in answer)) return answer.value;
  throw new (answer.error.name === 'RangeError' ? RangeError : TypeError)(answer.error.message);
}
