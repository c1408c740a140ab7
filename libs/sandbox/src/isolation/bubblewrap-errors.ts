const CONTAINER_REMEDY =
  'in Docker or Podman, start the container with --security-opt seccomp=unconfined --security-opt apparmor=unconfined --security-opt systempaths=unconfined';

function appArmorRemedy(program: string): string {
  const profile = `abi <abi/4.0>, profile bwrap ${program} flags=(unconfined) { userns, }`;
  return `AppArmor denies it user namespaces, as on Ubuntu 24.04, so give it a profile on the host: echo '${profile}' | sudo tee /etc/apparmor.d/bwrap && sudo apparmor_parser -r /etc/apparmor.d/bwrap`;
}

function remedyFor(said: string, program: string): string | undefined {
  // AppArmor lets the namespace be made, and then denies the first thing that is done in it.
  if (/setting up [ug]id map|writing to setgroups|loopback: Failed RTM_NEW/.test(said))
    return appArmorRemedy(program);
  if (/ENOSPC|max_user_namespaces/.test(said))
    return 'user namespaces are turned off, so allow them with "sudo sysctl user.max_user_namespaces=15000"';
  if (/new namespace/.test(said))
    return `${CONTAINER_REMEDY}; outside a container, allow user namespaces with "sudo sysctl kernel.unprivileged_userns_clone=1"`;
  return /Failed to make \/ slave|Failed to mount tmpfs|Can't mount (proc|devpts)|pivot_root/.test(said)
    ? CONTAINER_REMEDY
    : undefined;
}

/** Turns the last line that bubblewrap printed into a reason, with the remedy if the system has refused it. */
export function explainBubblewrapError(said: string, program: string): string {
  const remedy = remedyFor(said, program);
  return remedy
    ? `bubblewrap is not permitted here (${said}); ${remedy}`
    : `bubblewrap does not work here (${said})`;
}
