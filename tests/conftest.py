import contextlib
import gc
import os

from hypothesis import settings
from support import ROOT, WARM_SOCKET, warm_server

from bispectral.harness._store import quiet_mlflow

# The tests log to stores of their own, never to the user's.
os.environ.pop("MLFLOW_TRACKING_URI", None)
quiet_mlflow()

gc.set_threshold(50_000, 5, 10)  # a search for garbage is slow among the libraries' objects

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=30)
settings.load_profile("seeded")

# This order only saves time. The first file compiles the solver, while the other workers have files that can wait for
# it. Then come the longest, so that no core waits for one of those at the end.
FIRST = [
    "flow/test_scheme.py",
    "flow/test_lanes.py",
    "calibration/test_posterior.py",
    "harness/test_own_data.py",
    "harness/test_interruptions.py",
    "test_docs.py",
    "harness",
    "ensemble",
    "study",
    "surrogate",
    "analysis",
]


def pytest_configure(config):
    if WARM_SOCKET not in os.environ:  # xdist's workers use the server of their parent
        stack = contextlib.ExitStack()
        stack.enter_context(warm_server())
        config.add_cleanup(stack.close)


def pytest_collection_modifyitems(items):
    def place(item):
        return next((k for k, name in enumerate(FIRST) if item.path.is_relative_to(ROOT / "tests" / name)), len(FIRST))

    items.sort(key=place)


def pytest_collection_finish():
    gc.freeze()  # the libraries are loaded by now, and stay
