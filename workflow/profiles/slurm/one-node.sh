#!/usr/bin/env bash
# Runs a command against a throwaway one-node SLURM that talks over loopback, then stops it:
#   workflow/profiles/slurm/one-node.sh ./run quick --profile workflow/profiles/slurm --slurm-status-command squeue
# It needs root and Debian's packages: apt-get install slurmctld slurmd slurm-client munge
set -euo pipefail
for program in munged slurmctld slurmd sbatch; do
  command -v "$program" >/dev/null || { echo "$program is missing; see the top of $0" >&2; exit 1; }
done

state=$(mktemp -d)
chmod 755 "$state"
stop() {
  scancel --me 2>/dev/null || true
  # shellcheck disable=SC2046
  kill $(jobs -p) 2>/dev/null || true
  wait
  rm -rf "$state"
}
trap stop EXIT

export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=glcascade
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPort=16817
SlurmdPort=16818
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=86400
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=$(free -m | awk '/^Mem/ {print $2}')
PartitionName=all Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF

# Snakemake's plugin clears SLURM_* variables, so each client gets the configuration from a wrapper.
mkdir "$state/bin"
for program in sacct sacctmgr sbatch scancel scontrol sinfo squeue srun sshare; do
  printf '#!/bin/sh\nSLURM_CONF=%q exec %q "$@"\n' "$SLURM_CONF" "$(command -v "$program")" >"$state/bin/$program"
done
chmod +x "$state"/bin/*
export PATH=$state/bin:$PATH

mungekey --create --keyfile "$state/munge.key"
munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
  --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" &>"$state/munge.log" &
sleep 1
slurmctld -D &>"$state/slurmctld.log" &
slurmd -D -N localhost &>"$state/slurmd.log" &
for _ in $(seq 30); do
  [[ $(sinfo -h -o %t 2>/dev/null) == idle ]] && { "$@"; exit; }
  sleep 1
done
echo "SLURM did not start:" >&2
tail "$state"/*.log >&2
exit 1
