"""The `Posterior` that users get: the samples with the ways to print, show and save them.

The report is imported on first use, since it needs matplotlib.
"""

import os
from dataclasses import dataclass
from pathlib import Path

from bispectral._report import RunFolder
from bispectral.calibration._samples import PosteriorSamples


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(PosteriorSamples):
    """Equally weighted `samples` (draws, inputs), with any reasons to doubt them in `warnings`.

    It prints as a summary, and shows as the report in a notebook. Unless it has `converged`, all that would summarise
    the samples raises `NotConvergedError`.
    """

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the samples, tables, figures and report to `folder`. Earlier such files move to .previous."""
        from bispectral.calibration import report

        files = RunFolder(Path(folder).expanduser())
        files.start(report.FILES, report.settings_yaml(self))
        report.write_report(self, files, report.default_title(self), [])  # no forecasts

    def __repr__(self) -> str:
        from bispectral.calibration import report

        return report.summary_text(self, [])  # no forecasts

    def _repr_html_(self) -> str:
        from bispectral.calibration import report

        return report.notebook_html(self)
