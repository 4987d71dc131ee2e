"""The `Study` that users get: a result with the ways to print, show and save it."""

import os
from dataclasses import dataclass
from pathlib import Path

from bispectral._report import RunFolder
from bispectral.study import _summary, _tables
from bispectral.study._result import StudyResult
from bispectral.study.report import FIGURES, images, page


@dataclass(frozen=True, repr=False, eq=False)
class Study(StudyResult):
    """What `run_study` found. It prints as the summary, and shows as the report in a notebook.

    `model` is the fitted surrogate, for `predict` and for `bispectral.analysis`. `training` and `test` are the two
    parts of `ensemble`, and `warnings` the reasons to doubt the results.
    """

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
