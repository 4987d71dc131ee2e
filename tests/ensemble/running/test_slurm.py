"""Studies on a real Slurm of one node, which the test starts on loopback."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import MODELS, ROOT, UNIT_LAWS, background, free_port, metrics_of, wait_for

from bispectral import InputError, SimulationError
from bispectral.ensemble import EnsembleSettings, FunctionSimulator, run_ensemble

CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/control.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=2
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=32000
PartitionName=short Nodes=ALL Default=YES State=UP
PartitionName=unlisted Nodes=ALL Hidden=YES State=UP
"""


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout.split()


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    if not (shutil.which("slurmd") and os.geteuid() == 0):
        pytest.skip("this needs root, and Debian's slurmctld, slurmd, slurm-client and munge")
    folder, host = tmp_path_factory.mktemp("slurm"), socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(CONF.format(folder=folder, host=host, ports=[free_port(), free_port()]))
    (folder / "key").write_bytes(os.urandom(128))
    munge = [
        f"--{name}={folder}/{file}"
        for name, file in (("socket", "munge"), ("key-file", "key"), ("pid-file", "pid"), ("seed-file", "seed"))
    ]
    with pytest.MonkeyPatch.context() as patch, contextlib.ExitStack() as stack:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        stack.enter_context(background(["munged", "--foreground", "--force", *munge], folder))
        wait_for((folder / "munge").exists, 30)
        daemons = [stack.enter_context(background([name, "-D"], folder)) for name in ("slurmctld", "slurmd")]
        wait_for(lambda: slurm("sinfo", "-h", "-o", "%t") == ["idle"], 60)
        for daemon in daemons:
            assert {one.laddr.ip for one in psutil.Process(daemon.pid).net_connections()} == {"127.0.0.1"}
        yield
        wait_for(lambda: not slurm("squeue", "-h"), 60)  # each study has cancelled its jobs


def run(folder, options, **settings):
    simulator = FunctionSimulator(f"{MODELS}:curve", options)
    return run_ensemble(simulator, UNIT_LAWS, EnsembleSettings(12, cache_dir=str(folder), progress=False, **settings))


def test_a_job_that_ends_in_the_middle_of_a_run_is_replaced(node, tmp_path):
    calls = tmp_path / "calls"
    with ThreadPoolExecutor() as thread:
        study = thread.submit(run, tmp_path, {"seconds": 0.5, "calls": str(calls)}, backend="slurm", jobs=1)
        wait_for(lambda: study.done() or (calls.exists() and len(calls.read_text().split()) >= 3))
        slurm("scancel", *slurm("squeue", "-h", "-o", "%A"))  # by the signals that end a wall time
        there = study.result()
    assert len(list(tmp_path.glob("*/slurm/*.err"))) == 2 and not there.failures
    np.testing.assert_array_equal(there.Y, run(tmp_path, {}, jobs=1).Y)


def test_jobs_that_cannot_start_are_not_waited_for(node, tmp_path):
    with pytest.raises(InputError, match="invalid partition"):
        run(tmp_path, {}, backend="slurm", jobs=1, cluster={"queue": "typo"})
    with pytest.raises(SimulationError, match="4 Slurm jobs ended in a row.*no module"):
        run(tmp_path, {}, backend="slurm", jobs=1, cluster={"job_script_prologue": ["echo no module >&2; exit 1"]})


def test_jobs_are_seen_in_a_hidden_partition_whatever_squeue_is_set_to(node, tmp_path, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "short")
    runs = run(tmp_path, {"seconds": 0.3}, backend="slurm", jobs=1, cluster={"queue": "unlisted"})
    assert len(runs) == 12 and len(list(tmp_path.glob("*/slurm/*.err"))) == 1


def test_the_command_of_the_docs(node, tmp_path):
    text = (ROOT / "docs/guides/clusters.md").read_text(encoding="utf-8")
    (command,) = re.findall(r"^\$ (bispectral run ensemble=slurm.*)", text.replace("\\\n", ""), re.MULTILINE)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    more = " ensemble.size=40 ensemble.test=0 field.terms=4 analysis=none tracking=none hydra.run.dir=out"
    done = subprocess.run(["bash", "-c", command + more], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert "Traceback" not in done.stderr and metrics_of(tmp_path / "out")["n_runs_solved"] == 40
