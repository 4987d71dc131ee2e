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
    """Equally weighted `samples` (draws, inputs), with the reasons to doubt them in `warnings`.

    It prints as a summary, and shows as the report in a notebook. Unless it has `converged`, all that would summarise
    the samples raises `NotConvergedError`.
    """

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the samples, the tables, the figures and the report. Earlier ones move to .previous."""
        from bispectral.calibration import report

        files = RunFolder(Path(folder).expanduser())
        files.start(report.FILES, report.settings(self))
        report.write(self, files, report.title(self), [])

    def __repr__(self) -> str:
        from bispectral.calibration import report

        return report.text(self, [])

    def _repr_html_(self) -> str:
        from bispectral.calibration import report

        return report.embedded(self)
