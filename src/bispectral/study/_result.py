"""The data that a study produces, and the timing of its stages.

A study fits a surrogate to an ensemble, which is a set of runs of a simulator, and then tests and analyses it.
"""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass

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
