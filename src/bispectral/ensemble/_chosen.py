"""Which of a user's runs were chosen, by the tables that `bispectral suggest` leaves."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from bispectral._files import ReadOptions, read_inputs
from bispectral._inputs import among
from bispectral._support.errors import BispectralWarning, InputError
from bispectral._support.text import listing
from bispectral.ensemble._ensemble import Ensemble

CHOSEN_SUFFIX = ".chosen"


def with_chosen(ensemble: Ensemble, given: list[str] | None, inputs: Path | None) -> Ensemble:
    """By the tables `given`, or else by those beside the `inputs` and in the working folder that have these inputs."""
    folders = dict.fromkeys([inputs.resolve().parent, Path.cwd()] if inputs else [])
    found = [path for folder in folders for path in sorted(folder.glob(f"*{CHOSEN_SUFFIX}")) if path.is_file()]
    others = [rows for rows in (ensemble.failed_inputs, ensemble.pending_inputs) if rows is not None]
    planned, tables, notes = np.vstack([ensemble.X, *others]), {}, []
    for path in found if given is None else [Path(one).expanduser() for one in given]:
        try:
            rows = read_inputs(path, ensemble.input_names, ReadOptions(), ensemble.levels).values
        except InputError as error:
            if given is not None:
                raise
            remedy = "If it is another study's, move it or set the option chosen to []."
            warnings.warn(f"{path.name} is not taken for a list of chosen runs: {error} {remedy}", BispectralWarning, 2)
            continue
        if among(planned, rows).any():
            tables[path] = rows
        elif given is not None:
            raise InputError(f"No run has the inputs of any row of {path}; leave it out of the option chosen.")
    if tables:
        ensemble = replace(ensemble, chosen_inputs=np.vstack([*tables.values()]))
        notes.append(
            f"{ensemble.chosen.sum()} runs are among the {sum(map(len, tables.values()))} chosen ones of "
            f"{listing(path.name for path in tables)}. They are fitted, "
            "and the laws, Q2 and the band rest on the others."
        )
    return replace(ensemble, notes=(*ensemble.notes, *notes))
