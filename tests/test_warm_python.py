"""The tests of commands rely on the warm Python to act as a new one does."""

import os
import subprocess
import sys

import psutil
import pytest
from support import background, gone, wait_for, warm_python


@pytest.mark.parametrize(
    "code",
    [
        "import os, sys; print(os.getcwd(), os.environ['WORD'], sys.argv, repr(sys.path[0]), __name__, input())",
        "import atexit, sys; atexit.register(print, 'last', end=''); sys.exit(3)",
        "import sys; sys.exit('error: no')",
        "1 / 0",
    ],
)
def test_it_answers_as_python_does(tmp_path, code):
    def answer(python):
        options = {"cwd": tmp_path, "env": os.environ | {"WORD": "mine"}, "input": b"typed", "capture_output": True}
        done = subprocess.run([*python, "-c", code, "more"], **options)
        return done.returncode, done.stdout, done.stderr.splitlines()[-1:]

    assert answer(warm_python()) == answer([sys.executable])


def test_a_call_has_the_libraries_and_nothing_of_the_call_before():
    code = "import sys; assert not hasattr(sys.modules['mlflow'], 'mark'); sys.modules['mlflow'].mark = 1"
    for _ in range(2):
        subprocess.run([*warm_python(), "-c", code], check=True)


def test_the_work_ends_with_its_caller(tmp_path):
    code = "import os, time; print(os.getpid(), flush=True); time.sleep(600)"
    with background([*warm_python(), "-c", code], tmp_path) as caller:
        fork = psutil.Process(int(wait_for(caller.log.read_text)))
    wait_for(lambda: gone(fork), 30)
