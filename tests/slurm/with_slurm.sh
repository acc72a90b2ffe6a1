#!/usr/bin/env bash
# Bring up a real SLURM, run a command on it, and take it down. Without a command, run the demo. It has one node of two
# cores, a time limit of two hours, and no job accounting.
# Needs root and Debian's slurm-wlm, munge and iproute2.
set -euo pipefail

# The daemons listen on every interface, so they get a network namespace that has only loopback. The process namespace
# ends every daemon and job when this script does.
if [ "${1:-}" != --inside ]; then
    exec unshare --mount --net --uts --pid --fork --kill-child --mount-proc "$0" --inside "$@"
fi
shift
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, the resolver reports no address at all
hostname localhost

state=$(mktemp -d)
trap 'rm -rf "$state"' EXIT
chmod 755 "$state"
mkdir "$state/controller" "$state/node" "$state/etc"
head -c 1024 /dev/urandom >"$state/munge.key"
chmod 600 "$state/munge.key"

# Jobs lose SLURM_CONF, so the config must be at its default place. Only this mount namespace sees it there.
unset SLURM_CONF
mount --bind "$state/etc" /etc/slurm
cat >"$state/etc/slurm.conf" <<CONF
ClusterName=prodflow
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=$(awk '/MemTotal/ {print int($2 / 1200)}' /proc/meminfo)
PartitionName=main Nodes=localhost Default=YES MaxTime=120 State=UP
CONF

munged --force --key-file "$state/munge.key" --socket "$state/munge.socket" --pid-file "$state/munge.pid" \
    --log-file "$state/munge.log" --seed-file "$state/munge.seed"
slurmctld
slurmd
for _ in $(seq 60); do
    [ "$(sinfo --noheader --format %T 2>/dev/null)" = idle ] && ready=1 && break
    sleep 1
done
if [ -z "${ready:-}" ]; then
    echo "SLURM did not come up:" >&2
    tail -n 20 "$state"/*.log >&2
    exit 1
fi

[ $# -gt 0 ] || set -- prodflow run --profile slurm
# Snakemake waits for running jobs after SIGTERM, so SIGKILL has to follow.
timeout --kill-after 20 "${SLURM_TIME_LIMIT:-3600}" "$@"
