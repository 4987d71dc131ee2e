"""Running a goal on a quick function, for the scripts that check the goals."""

import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bispectral import BispectralSurrogate, BispectralWarning
from bispectral.ensemble import EnsembleSettings, Simulator
from bispectral.goals import run_for_goal
from bispectral.study import Answer


class Quick(Simulator):
    """A `function` of the vector of inputs, whose output lies on the `grid`."""

    def __init__(self, function: Callable, grid: np.ndarray | None = None) -> None:
        self.function, self.grid = function, grid

    def identity(self) -> dict:
        return {}

    def output_grid(self) -> tuple:
        return self.grid, None

    def run(self, inputs: dict) -> dict:
        return {"output": np.atleast_1d(self.function(np.array(list(inputs.values()), dtype=float)))}


def answer_of(
    goal: Any, simulator: Simulator, laws: list, size: int, seed: int, **options: Any
) -> tuple[Answer, float]:
    """Return the goal's answer from `size` runs, and the mean seconds of a batch. Inputs are x1, x2, ..."""
    options = {"correlation": None, "constraints": None, "test": 0, "surrogate": BispectralSurrogate()} | options
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", BispectralWarning)
        settings = EnsembleSettings(size, seed=seed, design="sequential", jobs=1, cache_dir=folder, progress=False)
        answer = run_for_goal(goal, simulator, {f"x{j}": law for j, law in enumerate(laws, 1)}, settings, **options)[1]
    return answer, (time.perf_counter() - start) / len(answer.progress["runs"])
