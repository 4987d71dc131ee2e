"""The look that all figures share."""

import io
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bispectral._arrays import Array

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, RED, GREY = COLOURS[0], COLOURS[1], COLOURS[7]
DASHES = ("-", "--", "-.", ":")


def panels(
    columns: int = 1, rows: int = 1, *, width: float = 0, height: float = 3.4, **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row."""
    figure = Figure(figsize=(width or (7.0 if columns == 1 else 10.0), height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for ax in axes:
        ax.set_prop_cycle(color=COLOURS)
        ax.spines[["top", "right"]].set_visible(False)
        ax.ticklabel_format(style="sci", scilimits=(-3, 4), useMathText=True, useOffset=False)
        ax.locator_params(nbins=6, steps=[1, 2, 5, 10])
        ax.locator_params(axis="x", nbins=4 if columns > 2 else 6)
    return figure, axes


def text(words: str, width: int = 40) -> str:
    """Users' words as a label: wrapped, and never read as mathematics."""
    return textwrap.fill(words, width, max_lines=3, placeholder="…").replace("$", r"\$")


def name(words: str) -> str:
    """A name short enough for a tick or a legend."""
    return (words if len(words) <= 24 else words[:23] + "…").replace("$", r"\$")


def label(ax: Any, x: str, y: str, title: str = "") -> None:
    """Label both axes."""
    ax.set(xlabel=text(x), ylabel=text(y, 34))
    if len(x) > 24 and not 1e-2 <= np.abs(ax.dataLim.intervalx).max() < 1e4:
        ax.xaxis.labelpad = 16  # clear of the power of ten at the end of the axis
    if title:
        ax.set_title(text(title), fontsize="medium", pad=14)


def maps(grid: Array, fields: dict[str, Array], quantity: str, *, shared: int = 0, columns: int = 3) -> Figure:
    """Fields on two or three coordinates, a panel each. The first `shared` have one colour scale."""
    columns = min(columns, len(fields))
    solid = grid.shape[1] > 2
    options: dict[str, Any] = {"subplot_kw": {"projection": "3d"}} if solid else {}
    figure, axes = panels(columns, -(-len(fields) // columns), height=3.1, **options)
    common = np.array(list(fields.values())[:shared])
    for k, (ax, (title, values)) in enumerate(zip(axes, fields.items(), strict=False)):
        scale = {"vmin": np.nanmin(common), "vmax": np.nanmax(common)} if k < shared else {}
        (xs, column), (ys, row) = (np.unique(grid[:, axis], return_inverse=True) for axis in (0, 1))
        if not solid and len(xs) * len(ys) == len(grid):
            image = np.full((len(ys), len(xs)), np.nan)
            image[row, column] = values
            drawn = ax.pcolormesh(xs, ys, image, shading="nearest", **scale)
        else:
            some = slice(None, None, len(grid) // 20_000 + 1)
            drawn = ax.scatter(
                *grid[some, :3].T, c=values[some], s=min(60, 2e4 / len(grid[some])), linewidths=0, **scale
            )
        label(ax, "x", "y", title)
        if solid:
            ax.set_zlabel("z")
            ax.locator_params(nbins=2)
            ax.set_box_aspect(None, zoom=0.85)
        elif np.ptp(xs) < 3 * np.ptp(ys) < 9 * np.ptp(xs):
            ax.set_aspect("equal")
        figure.colorbar(drawn, ax=ax, label=text(quantity, 30), pad=0.15 if solid else 0.03, shrink=0.8)
    for ax in axes[len(fields) :]:
        ax.set_visible(False)
    return figure


def png(figure: Figure) -> bytes:
    """The figure as a PNG file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables beside the figures have the full names
        figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
