"""Reading a file of measurements that the page has sent, by the same reader as `bispectral calibrate`."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._support.errors import InputError
from bispectral._support.findings import recorded_findings, sentences
from bispectral.calibration import plotted_values, read_observations
from bispectral.surrogate import BispectralSurrogate

# The arguments of `read_observations` that the page has a box for.
_COLUMN_KEYS = ("grid_column", "quantity", "noise_column")
# Well under the longest name that a file system takes, even at four bytes a letter.
_MAX_NAME_LETTERS = 50


def uploaded_measurements(model: BispectralSurrogate, content: bytes, query: Mapping[str, str]) -> dict[str, Any]:
    """Return what `plotted_values` does for a file's `content`, the reader's `notes`, and `is_on_grid`.

    The `query` has the file's name, which serves only in messages and for its suffix, and any of `_COLUMN_KEYS`.
    """
    name = re.sub(r"[^\w.\- ]", "_", query.get("name", ""))[-_MAX_NAME_LETTERS:].lstrip(".") or "measurements"
    columns: dict[str, Any] = {key: query[key] for key in _COLUMN_KEYS if query.get(key)}
    with tempfile.TemporaryDirectory() as folder, recorded_findings() as findings:
        path = Path(folder, name)
        path.write_bytes(content)
        try:
            observations = read_observations(path, model, **columns)
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None
        plotted = plotted_values(observations)
    notes = [*observations.notes, *sentences(findings)]
    if observations.observable is None:
        grid = model.full_grid_
        is_beyond = (plotted["places"] < grid.min(axis=0)) | (plotted["places"] > grid.max(axis=0))
        if count := np.count_nonzero(is_beyond.reshape(len(is_beyond), -1).any(axis=1)):
            notes.append(f"{count:,} of them lie beyond the surrogate's grid, and may be out of sight.")
    return plotted | {"notes": notes, "is_on_grid": observations.observable is None}
