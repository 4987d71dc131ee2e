"""How the page is to draw values at given places: as a curve, as a map, or as separate numbers."""

from typing import Any

import numpy as np

from bispectral._files import dates_after
from bispectral._report import map_rasters
from bispectral._support.arrays import Array
from bispectral._support.labels import Labels

# Up to so many named outputs get a scale each. More are drawn as a curve over their numbers.
_MAX_SEPARATE_NUMBERS = 24


def display(places: Array, labels: Labels) -> dict[str, Any]:
    """Return the `kind` of drawing for values at `places`, which is (points,) or (points, dimensions), and its axes."""
    if len(places) == 1 or 0 < len(labels.points) <= _MAX_SEPARATE_NUMBERS:
        return {"kind": "numbers", "title": labels.output, "places": places, "names": labels.points or [labels.output]}
    if places[0].size == 1:
        title = (
            "date" if labels.origin and labels.grid in (Labels().grid, f"days since {labels.origin}") else labels.grid
        )
        axis = {"title": title, "log": labels.log_grid, "origin": labels.origin}
        return {"kind": "curve", "title": labels.output, "places": places.ravel(), "axis": axis}
    return {"kind": "map", "title": labels.output, "places": places} | map_rasters(places, labels)._asdict()


def place_columns(places: Array, labels: Labels) -> dict[str, Any]:
    """Return the columns of a table that say where each value lies, by their titles."""
    if labels.points:
        return {"name": labels.points}
    if places.ndim > 1:
        return dict(zip(labels.axis_titles(places.shape[1]), np.transpose(places).tolist(), strict=True))
    if labels.origin:
        return {"date": dates_after(labels.origin, places)}
    return {labels.grid: places.tolist()} if len(places) > 1 else {}
