"""Marking which of a user's runs were chosen, and not drawn at random.

`bispectral suggest` *chooses* runs where they most improve a surrogate, and lists their inputs in a `.chosen` file.
Such runs are no random sample. So they are fitted, but serve neither to infer the inputs' distributions (laws) nor to
measure the surrogate's error.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bispectral._files import ReadOptions, read_inputs
from bispectral._inputs import rows_among
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing
from bispectral.ensemble._ensemble import Ensemble

CHOSEN_SUFFIX = ".chosen"


def with_chosen_runs(ensemble: Ensemble, requested: list[str] | None, inputs_path: Path | None) -> Ensemble:
    """Return the ensemble with `chosen_inputs` set from lists of chosen runs, and a note; unchanged if none applies.

    A list applies if it shares a row with the ensemble's inputs, failed and pending ones included. `requested` holds
    the lists' paths, and a list that is unreadable or does not apply raises `InputError`. If `requested` is None, lists
    are sought beside the inputs and in the working folder, and such a list is skipped: with a warning if unreadable.
    """
    paths = _lists_nearby(inputs_path) if requested is None else [Path(path).expanduser() for path in requested]
    unfinished = [rows for rows in (ensemble.failed_inputs, ensemble.pending_inputs) if rows is not None]
    planned = np.vstack([ensemble.X, *unfinished])
    lists = {}
    for path in paths:
        try:
            rows = read_inputs(path, ensemble.input_names, ReadOptions(), ensemble.levels).values
        except InputError as error:
            if requested is not None:
                raise
            finding = Finding(
                "unreadable_list_of_chosen_runs",
                "{file} is not taken for a list of chosen runs: {reason}",
                "If it is another study's, move it or set the option chosen to [].",
                {"file": path.name, "reason": str(error)},
            )
            warn(finding, stacklevel=2)
            continue
        if rows_among(planned, rows).any():
            lists[path] = rows
        elif requested is not None:
            raise InputError(f"No run has the inputs of any row of {path}; leave it out of the option chosen.")
    if not lists:
        return ensemble
    chosen_inputs = np.vstack(list(lists.values()))
    ensemble = replace(ensemble, chosen_inputs=chosen_inputs)
    note = (
        f"{ensemble.chosen.sum()} runs were chosen, and not drawn at random: they are among the {len(chosen_inputs)} "
        f"of {listing(path.name for path in lists)}. They are fitted, and the laws, Q2 and the band rest on the others."
    )
    return replace(ensemble, notes=(*ensemble.notes, note))


def _lists_nearby(inputs_path: Path | None) -> list[Path]:
    """Return the lists of chosen runs beside the inputs and in the working folder; none for inputs in memory."""
    if inputs_path is None:
        return []
    folders = dict.fromkeys([inputs_path.resolve().parent, Path.cwd()])
    return [path for folder in folders for path in sorted(folder.glob(f"*{CHOSEN_SUFFIX}")) if path.is_file()]
