"""Two workers against one, with a control for what the machine's two cores can give.

A shared machine's speed drifts by a fifth within a minute, which would swamp the ratio of two whole runs. So the
contestants take turns of about a second, each stopped while another runs. Each is timed from its call of
`run_ensemble` to its exit, so starting and ending the workers counts.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
import zlib
from dataclasses import dataclass

from benchmarks.timing import SCRIPTS, Rows
from bispectral._support.processes import reduce_garbage_collection
from bispectral.ensemble import EnsembleSettings, FlowSimulator, run_ensemble

RUNS = 20_000


@dataclass
class Contestant:
    """Processes that run at the same time, for `turn` seconds at a go."""

    processes: list[subprocess.Popen[str]]
    turn: float
    seconds: float = 0.0

    def unfinished(self) -> list[subprocess.Popen[str]]:
        return [process for process in self.processes if process.poll() is None]

    def send(self, number: int) -> None:
        for process in self.unfinished():
            os.killpg(process.pid, number)

    def take_turn(self) -> None:
        start = time.perf_counter()
        self.send(signal.SIGCONT)
        try:
            for process in self.processes:
                process.wait(max(0, start + self.turn - time.perf_counter()))
        except subprocess.TimeoutExpired:
            self.send(signal.SIGSTOP)
        self.seconds += time.perf_counter() - start


def _stopped(runs: int, jobs: int) -> subprocess.Popen[str]:
    words = [sys.executable, "-m", "benchmarks.workers", str(runs), str(jobs)]
    process = subprocess.Popen(words, env=os.environ | SCRIPTS, stdout=subprocess.PIPE, text=True, process_group=0)
    os.waitpid(process.pid, os.WUNTRACED)
    return process


def workers() -> Rows:
    _solve(1, 1)  # compiles the solver, if need be
    one = Contestant([_stopped(RUNS, 1)], 1.5)
    two = Contestant([_stopped(RUNS, 2)], 0.8)
    halves = Contestant([_stopped(RUNS // 2, 1) for _ in range(2)], 0.8)
    order = [two, halves]
    try:
        while waiting := [contestant for contestant in (one, *order) if contestant.unfinished()]:
            for contestant in waiting:
                contestant.take_turn()
            order.reverse()  # the one that follows a turn with an idle core is slower, so each does equally often
    finally:
        for contestant in (one, two, halves):
            contestant.send(signal.SIGKILL)
    if any(process.returncode for contestant in (one, two, halves) for process in contestant.processes):
        sys.exit("An ensemble failed.")
    same = one.processes[0].communicate()[0] == two.processes[0].communicate()[0]
    for work, contestant, accuracy in (
        (f"{RUNS:,} runs on two workers", two, f"results {'identical' if same else 'DIFFER'}"),
        (f"control: two unrelated processes of {RUNS // 2:,} runs", halves, ""),
    ):
        ratio = one.seconds / contestant.seconds
        yield [work, f"{contestant.seconds:.1f} s", f"one worker: {one.seconds:.1f} s", f"{ratio:.2f}", accuracy]


def _solve(runs: int, jobs: int) -> int:
    settings = EnsembleSettings(runs, jobs=jobs, cache_dir=tempfile.mkdtemp(dir="."), progress=False)
    return zlib.crc32(run_ensemble(FlowSimulator(), None, settings).Y)


if __name__ == "__main__":
    reduce_garbage_collection()  # as the workers do
    os.kill(os.getpid(), signal.SIGSTOP)  # until its first turn
    print(_solve(int(sys.argv[1]), int(sys.argv[2])))
