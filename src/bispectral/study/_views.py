"""The `Study` that users get: a result with the ways to print, show and save it."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import yaml

from bispectral._files import write_vtu
from bispectral._report import RunFolder
from bispectral.study import _metrics, exports, summary
from bispectral.study._result import StudyResult
from bispectral.study.report import FIGURES, GOAL_FIGURES, images, page

_GOAL_TABLES = ("exceedances", "optimum", "samples", "unconverged_samples", "posterior", "experiments")


@dataclass(frozen=True, repr=False, eq=False)
class Study(StudyResult):
    """What `run_study` found. It prints as the summary, and shows as the report in a notebook.

    `model` is the fitted surrogate, for `predict` and for `bispectral.analysis`. `training` and `test` are the two
    parts of `ensemble`, and `warnings` the reasons to doubt the results.
    """

    @property
    def metrics(self) -> dict[str, float]:
        """The numbers of metrics.json by name, with NaN for what was not measured."""
        seconds = {f"seconds_{stage}": round(value, 3) for stage, value in self._seconds.items()}
        return (self.answer.metrics if self.answer else {}) | _metrics.metrics(self) | seconds

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the surrogate, the tables, the figures and the report. An earlier study's files move to .previous."""
        run_folder = RunFolder(Path(folder).expanduser())
        run_folder.start(study_files(), _settings_as_yaml(self))
        self.model.save(run_folder.file("surrogate.npz"))
        self._write(run_folder, _default_title(self))

    def _write(self, folder: RunFolder, title: str) -> None:
        """Write the tables, the figures, the report and the metrics to a folder that has been started."""
        with self._seconds("report"):  # times this stage
            for name, (header, rows) in (exports.tables(self) | (self.answer.tables if self.answer else {})).items():
                folder.write_table(name, header, rows)
            for name, (mesh, arrays) in exports.meshes(self).items():
                write_vtu(folder.file(name), mesh, arrays)
            figures = images(self)
            for image in figures:
                folder.write(f"figures/{image.name}.png", image.png)
            folder.write("report.html", page(self, title, figures, folder.config).encode())
        folder.write_metrics(self.metrics)

    def __repr__(self) -> str:
        return summary.summary_text(self)

    def _repr_html_(self) -> str:
        """Return the report, as a notebook shows it."""
        return page(self, _default_title(self), images(self), _settings_as_yaml(self), embedded=True)


def study_files() -> list[str]:
    """Return the paths, within its folder, of the report, surrogate, tables and figures that a study may write."""
    tables = [f"{name}.csv" for name in (*exports.TABLES, *_GOAL_TABLES)]
    figures = [f"figures/{name}.png" for name in (*FIGURES, *GOAL_FIGURES)]
    return ["report.html", "surrogate.npz", *tables, *exports.MESH_FILES, *figures]


def _default_title(study: StudyResult) -> str:
    """Return the title of a study that has no name."""
    return f"A study of {study.ensemble.labels.output}"


def _settings_as_yaml(study: StudyResult) -> str:
    """Return the arguments of `run_study` as YAML: a record, which the command line cannot run."""
    from_ensemble = ("grid", "weights", "mask", "input_names", "fields")
    parameters = study.model.get_params(deep=False)
    surrogate = {key: repr(value) for key, value in parameters.items() if key not in from_ensemble}
    analysis = vars(study._analysis) | {"observables": list(study._analysis._observables)}
    values = {"protocol": study._protocol, "test": study.test.run_ids, "surrogate": surrogate, "analysis": analysis}
    plain = json.loads(json.dumps(values, default=lambda value: value.tolist()))  # no arrays or tuples
    return f"# The settings of a call of run_study.\n{yaml.safe_dump(plain, sort_keys=False, default_flow_style=None)}"
