"""What a study found."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass

from bispectral._support.findings import Finding
from bispectral._support.progress import step
from bispectral.ensemble import Ensemble
from bispectral.study._accuracy import Accuracy
from bispectral.study._settings import AnalysisSettings
from bispectral.study._statistics import Statistics
from bispectral.surrogate import BispectralSurrogate

_STEPS = {"fit": "Fitting", "test": "Testing", "analysis": "Analysing", "report": "Drawing the report"}


class Stopwatch(dict[str, float]):
    """The seconds that each stage took."""

    @contextlib.contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        step(_STEPS.get(stage, stage))
        start = time.perf_counter()
        yield
        self[stage] = time.perf_counter() - start


@dataclass(frozen=True, repr=False, eq=False)
class StudyResult:
    """The data of a `Study`, from which its summary, tables and report are made."""

    ensemble: Ensemble
    training: Ensemble
    test: Ensemble
    model: BispectralSurrogate
    warnings: tuple[str, ...]
    _findings: tuple[Finding, ...]  # `warnings` holds their sentences
    _analysis: AnalysisSettings
    _protocol: str
    _accuracy: Accuracy
    _statistics: Statistics | None  # None if analysis is off, or does not apply
    _seconds: Stopwatch
