"""A table of measured *observables*: numbers that sum up a curve, such as its peak, and so have no place on its grid.

Each has a column of its own name, or each row names its observable in a column of words. A `Sheet` is the table.
"""

from dataclasses import replace

import numpy as np

from bispectral._files._names import fold, without_unit
from bispectral._files._sheet import Sheet
from bispectral._files.observations._limits import flag_column
from bispectral._files.observations._measurements import MeasurementRequest, Measurements, Target
from bispectral._files.observations._rows import from_rows, is_text
from bispectral._files.observations._spreads import is_spread, subject_of_spread
from bispectral._files.runs import LABEL
from bispectral._support.arrays import Array


def from_observables(
    sheet: Sheet, columns: list[int], ids: list[int], request: MeasurementRequest, target: Target
) -> Measurements | None:
    """Return the observables that were measured, or None if the table may as well be of values along the grid."""
    own_names = {fold(without_unit(title)) for title in (target.labels.output, *target.labels.points)}
    known = [name for name in target.observables if name not in own_names]
    if len(target.grid) == 1 or request.grid_column or request.columns:
        return None
    at_one_place = replace(target, grid=target.grid[:1], labels=replace(target.labels, points=()))
    if request.is_of_an_observable:
        return replace(from_rows(sheet, columns, ids, request, at_one_place), places=None)

    flags = flag_column(sheet, columns, request.censored_column)
    numeric = [k for k in columns if not (is_text(sheet, k) or k in (*ids, flags) or is_spread(sheet.name(k)))]
    if request.named_noise is not None:
        numeric = [k for k in numeric if k != sheet.find_column(request.named_noise, "noise_column")]
    for column in (k for k in columns if is_text(sheet, k) and len(numeric) == 1):
        names = np.array([fold(cell) for cell in sheet.as_words(column)])
        if set(names) <= set(known):
            found = from_rows(
                sheet, [k for k in columns if k != column], ids, replace(request, quantity=None), at_one_place
            )
            return replace(found, places=None, observables=names[found.rows], uses={**found.uses, column: LABEL})

    named = {column: fold(without_unit(sheet.name(column))) for column in numeric}
    is_one_curve = len(named) == 1 and len(sheet.values) == len(target.grid)
    if not named or not set(named.values()) <= set(known) or is_one_curve:
        return None
    parts = []
    for column, name in named.items():
        if request.quantity is None or fold(request.quantity) == name:
            own = [
                k
                for k in columns
                if not is_spread(sheet.name(k)) or subject_of_spread(sheet.name(k)) not in set(named.values()) - {name}
            ]
            found = from_rows(sheet, own, ids, replace(request, quantity=sheet.name(column)), at_one_place)
            parts.append(replace(found, places=None, observables=np.full(len(found.values), name)))
    return _joined(parts) if parts else None


def _joined(parts: list[Measurements]) -> Measurements:
    """Return the measurements of several columns, one after another. One without noise beside others has NaN."""
    if len(parts) == 1:
        return parts[0]

    def joined(name: str) -> Array | None:
        arrays = [getattr(part, name) for part in parts]
        if all(array is None for array in arrays):
            return None
        blanks = (np.full(len(part.values), np.nan if part.noise is part.relative_noise else 0) for part in parts)
        return np.concatenate([blank if array is None else array for array, blank in zip(arrays, blanks, strict=True)])

    fields = {name: joined(name) for name in ("values", "rows", "sides", "observables", "noise", "relative_noise")}
    uses = {column: use for part in parts for column, use in part.uses.items()}
    sources = " and ".join(filter(None, (part.noise_source for part in parts)))
    return replace(parts[0], title="", uses=uses, noise_source=sources, **fields)  # type: ignore[arg-type]
