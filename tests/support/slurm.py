"""A real Slurm of one node, to be started in a namespace of its own."""

import os
import socket
import subprocess

from tests.support.server import wait_for

_CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES State=UP
"""
PROGRAMS = ("mungekey", "munged", "slurmctld", "slurmd", "sbatch")


def ask(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True).stdout.split()


def start_slurm(processes):
    """Sets SLURM_CONF in this process, for Slurm's commands."""
    folder = processes.folder
    configuration = folder / "slurm.conf"
    configuration.write_text(_CONFIGURATION.format(host=socket.gethostname().partition(".")[0], folder=folder))
    os.environ["SLURM_CONF"] = str(configuration)
    subprocess.run(["mungekey", "--create", "--keyfile", folder / "munge.key"], check=True)
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    # Without --force, munged refuses a socket in a folder that only its owner can enter.
    processes.start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
    wait_for((folder / "munge.socket").exists)
    processes.start("slurmctld", "-D")
    processes.start("slurmd", "-D")
    wait_for(lambda: ask("sinfo", "--noheader", "--format=%t") == ["idle"])
