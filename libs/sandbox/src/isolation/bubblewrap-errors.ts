const CONTAINER_REMEDY =
  'in Docker or Podman, start the container with --security-opt seccomp=unconfined --security-opt apparmor=unconfined --security-opt systempaths=unconfined';

function appArmorRemedy(program: string): string {
  const profile = `abi <abi/4.0>, profile bwrap ${program} flags=(unconfined) { userns, }`;
  return `AppArmor denies it user namespaces, as on Ubuntu 24.04, so give it a profile on the host: echo '${profile}' | sudo tee /etc/apparmor.d/bwrap && sudo apparmor_parser -r /etc/apparmor.d/bwrap`;
}

function remedyFor(errorLine: string, program: string): string | undefined {
  // AppArmor allows the namespace to be created, and then denies the first operation inside it.
  if (/setting up [ug]id map|writing to setgroups|loopback: Failed RTM_NEW/.test(errorLine))
    return appArmorRemedy(program);
  if (/ENOSPC|max_user_namespaces/.test(errorLine))
    return 'user namespaces are turned off, so allow them with "sudo sysctl user.max_user_namespaces=15000"';
  if (/new namespace/.test(errorLine))
    return `${CONTAINER_REMEDY}; outside a container, allow user namespaces with "sudo sysctl kernel.unprivileged_userns_clone=1"`;
  return /Failed to make \/ slave|Failed to mount tmpfs|Can't mount (proc|devpts)|pivot_root/.test(errorLine)
    ? CONTAINER_REMEDY
    : undefined;
}

/** Explains the last line of bubblewrap's error output, with a remedy if the system denied it a permission. */
export function explainBubblewrapError(errorLine: string, program: string): string {
  const remedy = remedyFor(errorLine, program);
  return remedy
    ? `bubblewrap is not permitted here (${errorLine}); ${remedy}`
    : `bubblewrap does not work here (${errorLine})`;
}
