#!/usr/bin/env bash
# usage: jobs/slurm/local_cluster.sh COMMAND [ARGUMENT...]
#
# Runs COMMAND against a private one-node SLURM, waits for its jobs, and lists how they ended.
# The exit code is that of COMMAND, or 77 if the cluster cannot run here.
#
# The cluster has namespaces of its own. Its network is a private loopback, so it and any other
# SLURM cannot reach each other, and the kernel ends its daemons however this script ends.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

unavailable() { echo "local cluster: $*" >&2; exit 77; }
have() { for program; do command -v "$program" >/dev/null || return; done; }

install_slurm() {
    have slurmctld slurmd sbatch munged mungekey ip && return
    if have sbatch || have slurmd || have slurmctld || [ -e /etc/slurm/slurm.conf ]; then
        unavailable "this machine has parts of a SLURM, which installing the rest might disturb"
    fi
    have apt-get || unavailable "installing SLURM needs Debian or Ubuntu"
    # SLURM opens PMIx under the name that only its development package provides.
    local sudo=() packages=(slurm-wlm munge iproute2 libpmix-dev)
    [ "$UID" -eq 0 ] || sudo=(sudo --non-interactive)
    echo "local cluster: installing ${packages[*]}" >&2
    {
        "${sudo[@]}" apt-get update -qq &&
            "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
                apt-get install -qq --no-install-recommends "${packages[@]}"
    } >/dev/null || unavailable "could not install ${packages[*]}"
}

[ $# -gt 0 ] || { echo "usage: $0 COMMAND [ARGUMENT...]" >&2; exit 2; }

isolate=(unshare --net --uts --ipc --pid --mount-proc --kill-child)
[ "$UID" -eq 0 ] || isolate+=(--map-current-user --keep-caps)
"${isolate[@]}" true || unavailable "this machine does not allow private namespaces"
install_slurm

# Not under TMPDIR, which may be too long for a socket's path.
directory=$(mktemp -d /tmp/hpcms-slurm.XXXXXX)
trap 'rmdir "$directory"' EXIT
unset "${!SLURM_@}" "${!SBATCH_@}" "${!SRUN_@}" "${!SQUEUE_@}" "${!SINFO_@}"
setpriv --pdeathsig KILL "${isolate[@]}" \
    "$(dirname "${BASH_SOURCE[0]}")/local_node.sh" "$directory" "$@"
