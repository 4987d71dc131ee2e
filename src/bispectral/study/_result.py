"""The data that a study produces, and the timing of its stages.

A study fits a surrogate to an ensemble, which is a set of runs of a simulator, and then tests and analyses it.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from bispectral._support.findings import Finding
from bispectral._support.progress import part_of_progress
from bispectral.ensemble import Ensemble
from bispectral.study._accuracy import Accuracy
from bispectral.study._settings import AnalysisSettings
from bispectral.study._statistics import Statistics
from bispectral.surrogate import BispectralSurrogate

# Each stage's name in the progress bar, and its typical share of the time.
_STAGES = {
    "ensemble": ("Solving", 0.0),
    "fit": ("Fitting", 0.55),
    "test": ("Testing", 0.07),
    "analysis": ("Analysing", 0.28),
    "report": ("Drawing the report", 0.1),
}


class Stopwatch(dict[str, float]):
    """The seconds that each stage took, by its name."""

    @contextlib.contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        """Show the stage as the current progress, and record how long the `with` block takes."""
        step, share = _STAGES[stage]
        start = time.perf_counter()
        with part_of_progress(share, step):
            yield
        self[stage] = time.perf_counter() - start


@dataclass(frozen=True, repr=False, eq=False)
class Answer:
    """What the runs say of a goal's question. It prints as its `lines`, with any warnings.

    Attributes
    ----------
    lines, metrics, findings
        The answer in sentences and in numbers, and the reasons to doubt it.
    tables
        The header and the rows of each table, by its name.
    posterior
        The `Posterior`, if that was the goal.
    progress
        The number of "runs" and each of the metrics, after every batch.
    """

    lines: tuple[str, ...]
    metrics: dict[str, float]
    findings: tuple[Finding, ...]
    tables: dict[str, tuple[list[str], list[Any]]]
    _figures: Callable[[dict[str, list[float]]], Iterator[tuple[Any, str]]]  # with captions, given the progress
    posterior: Any = None
    progress: dict[str, list[float]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return "\n".join([*self.lines, *(f"Warning: {finding}" for finding in self.findings)])


@dataclass(frozen=True, repr=False, eq=False)
class StudyResult:
    """The data of a `Study`, from which its summary, tables and report are made.

    Attributes
    ----------
    ensemble, training, test
        All the runs, and the two parts that they were split into. `test` may be empty.
    model
        The surrogate, fitted to `training`.
    warnings, _findings
        The reasons to doubt the results: as sentences, and as data.
    _analysis, _protocol
        The `analysis` and `protocol` arguments of `run_study`.
    _accuracy
        How the surrogate does on `test`.
    _statistics
        Moments, indices and distributions; None if analysis is off, or the output is constant.
    _seconds
        The time that each stage took.
    answer
        What the runs say of the goal that they were made for, if there was one.
    """

    ensemble: Ensemble
    training: Ensemble
    test: Ensemble
    model: BispectralSurrogate
    warnings: tuple[str, ...]
    _findings: tuple[Finding, ...]
    _analysis: AnalysisSettings
    _protocol: str
    _accuracy: Accuracy
    _statistics: Statistics | None
    _seconds: Stopwatch
    answer: Answer | None = None
