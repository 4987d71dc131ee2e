"""What a study found, and the ways to see it."""

import contextlib
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bispectral._folder import RunFolder
from bispectral._progress import step
from bispectral.ensemble import Ensemble
from bispectral.study import _summary, _tables
from bispectral.study._accuracy import Accuracy
from bispectral.study._settings import AnalysisSettings
from bispectral.study._statistics import Statistics
from bispectral.study.report import FIGURES, images, page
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
class Study:
    """What `run_study` found. It prints as the summary, and shows as the report in a notebook.

    `model` is the fitted surrogate, for `predict` and for `bispectral.analysis`. `training` and `test` are the two
    parts of `ensemble`, and `warnings` the reasons to doubt the results.
    """

    ensemble: Ensemble
    training: Ensemble
    test: Ensemble
    model: BispectralSurrogate
    warnings: tuple[str, ...]
    _analysis: AnalysisSettings
    _protocol: str
    _accuracy: Accuracy
    _statistics: Statistics | None  # None if analysis is off, or does not apply
    _seconds: Stopwatch

    @property
    def metrics(self) -> dict[str, float]:
        """The numbers of metrics.json by name, with NaN for what was not measured."""
        return _tables.metrics(self) | {f"seconds_{stage}": round(value, 3) for stage, value in self._seconds.items()}

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the surrogate, the tables, the figures and the report. An earlier study's files move to .previous."""
        files = RunFolder(Path(folder).expanduser())
        files.start(study_files(), _summary.settings(self))
        self.model.save(files.file("surrogate.npz"))
        self._write(files, _summary.title(self))

    def _write(self, folder: RunFolder, title: str) -> None:
        with self._seconds("report"):
            for name, (header, rows) in _tables.tables(self).items():
                folder.write_table(name, header, rows)
            drawn = images(self)
            for image in drawn:
                folder.write(f"figures/{image.name}.png", image.png)
            folder.write("report.html", page(self, title, drawn, folder.config).encode())
        folder.write_metrics(self.metrics)

    def __repr__(self) -> str:
        return _summary.text(self)

    def _repr_html_(self) -> str:
        return page(self, _summary.title(self), images(self), _summary.settings(self), embedded=True)


def study_files() -> list[str]:
    """All that a study may write."""
    tables, figures = (f"{name}.csv" for name in _tables.TABLES), (f"figures/{name}.png" for name in FIGURES)
    return ["report.html", "surrogate.npz", *tables, *figures]
