"""The look that all figures share."""

import io
import re
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bispectral._support.arrays import Array
from bispectral._support.labels import Labels

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, RED, GREY = COLOURS[0], COLOURS[1], COLOURS[7]
_RAISED = str.maketrans("0123456789-\N{MINUS SIGN}", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻")
DASHES = ("-", "--", "-.", ":")


class _Powers(ticker.ScalarFormatter):
    """Writes its power of ten in plain characters. Typeset as mathematics, ticks take a fifth of a report's time."""

    def get_offset(self) -> str:
        _, found, power = super().get_offset().partition("1e")
        return f"\N{MULTIPLICATION SIGN}10{power.translate(_RAISED)}" if found else ""


def panels(
    columns: int = 1, rows: int = 1, *, width: float = 0, height: float = 3.4, **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row."""
    figure = Figure(figsize=(width or (7.0 if columns == 1 else 10.0), height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for ax in axes:
        ax.set_prop_cycle(color=COLOURS)
        ax.spines[["top", "right"]].set_visible(False)
        for axis in filter(None, (ax.xaxis, ax.yaxis, getattr(ax, "zaxis", None))):
            axis.set_major_formatter(_Powers(useOffset=False))
        ax.ticklabel_format(style="sci", scilimits=(-3, 4))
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


def along(axis: Any, labels: Labels) -> str:
    """Put dates or names on an axis of the grid, where it has them, and return its title."""
    if labels.origin:
        start, locator = dates.datestr2num(labels.origin), dates.AutoDateLocator(minticks=3, maxticks=6)
        low, high = axis.get_view_interval() + start
        ticks = locator.tick_values(dates.num2date(low), dates.num2date(high))
        ticks, formatter = ticks[(ticks >= low) & (ticks <= high)], dates.ConciseDateFormatter(locator)
        words = formatter.format_ticks(ticks)
        axis.set_ticks(ticks - start, words)
        title = "date" if labels.grid.startswith("days since") else labels.grid
        return f"{title} ({formatter.get_offset()})" if formatter.get_offset() else title
    if labels.points and labels.grid == "grid":
        places = range(0, len(labels.points), -(-len(labels.points) // 8))
        turned = {"rotation": 30, "ha": "right"} if max(map(len, labels.points)) > 4 and axis.axis_name == "x" else {}
        axis.set_ticks(places, [name(labels.points[k]) for k in places], **turned)
        return "column"
    return labels.grid


def maps(
    grid: Array,
    labels: Labels,
    fields: dict[str, Array],
    quantity: str,
    *,
    shared: int = 0,
    signed: int = 0,
    columns: int = 3,
) -> Figure:
    """Fields on two or three coordinates, a panel each.

    The first `shared` have one colour scale, and the last `signed` are red above zero and blue below.
    """
    columns = min(columns, len(fields))
    solid, titles = (
        grid.shape[1] > 2,
        [title or usual for title, usual in zip(labels.axes or "xyz", "xyz", strict=False)],
    )
    if not solid and re.match(r"(y|lat|latitude|depth|z)\b", titles[0], re.IGNORECASE):
        grid, titles = grid[:, ::-1], titles[1::-1]
    (xs, column), (ys, row) = (np.unique(grid[:, axis], return_inverse=True) for axis in (0, 1))
    in_cells = not solid and len(xs) * len(ys) <= min(len(grid) * 20, len(grid) ** 2 / 9 + len(grid))  # some masked
    to_scale = not solid and np.ptp(xs) < 3 * np.ptp(ys) < 9 * np.ptp(xs)
    if in_cells:
        (xs, column), (ys, row) = _with_gaps(xs, column), _with_gaps(ys, row)
    options: dict[str, Any] = {"subplot_kw": {"projection": "3d"}} if solid else {"sharex": True, "sharey": True}
    height = min(3.1, 1.0 + 7 / max(columns, 2) * np.ptp(ys) / np.ptp(xs)) if to_scale else 3.1
    figure, axes = panels(columns, -(-len(fields) // columns), height=height, **options)
    figure.set_figheight(figure.get_figheight() + 0.4)
    figure.set_layout_engine("constrained", rect=(0, 0, 0.98, 1))  # room for the last colour bar's numbers
    common = np.array(list(fields.values())[:shared])
    for k, (ax, (title, values)) in enumerate(zip(axes, fields.items(), strict=False)):
        scale = {"vmin": np.nanmin(common), "vmax": np.nanmax(common)} if k < shared else {}
        if k >= len(fields) - signed:
            scale = {"cmap": "RdBu_r", "vmin": -(most := np.nanmax(np.abs(values)) or 1.0), "vmax": most}
        if in_cells:
            image = np.full((len(ys), len(xs)), np.nan)
            image[row, column] = values
            drawn = ax.pcolormesh(xs, ys, image, shading="nearest", **scale)
        else:
            some = slice(None, None, len(grid) // 20_000 + 1)
            drawn = ax.scatter(
                *grid[some, :3].T, c=values[some], s=min(60, 2e4 / len(grid[some])), linewidths=0, **scale
            )
        lowest = k + columns >= len(fields)
        label(ax, titles[0] * (solid or lowest), titles[1] * (solid or k % columns == 0), title)
        formatter = _Powers(useOffset=False)
        formatter.set_powerlimits((-3, 4))
        if solid:
            ax.set_zlabel(text(titles[2]))
            ax.locator_params(nbins=2)
            ax.set_box_aspect(None, zoom=0.85)
            figure.colorbar(drawn, ax=ax, pad=0.15, shrink=0.8, format=formatter)
        else:
            ax.set_aspect("equal" if to_scale else "auto")
            ax.tick_params(labelbottom=lowest)
            figure.colorbar(drawn, ax.inset_axes((1.03, 0, 0.04, 1)), format=formatter).ax.yaxis.set_offset_position(
                "left"
            )
    for ax in axes[len(fields) :]:
        ax.set_visible(False)
    figure.suptitle(text(quantity, 80), fontsize="medium")
    return figure


def _with_gaps(line: Array, index: Array) -> tuple[Array, Array]:
    """An evenly spaced line with the points put back that are masked throughout, so that they stay blank."""
    steps = (line - line[0]) / np.diff(line).min(initial=np.inf)
    if not 1 < steps[-1] < 20 * len(line) or np.abs(steps - steps.round()).max() > 0.01:
        return line, index
    return np.linspace(line[0], line[-1], round(steps[-1]) + 1), steps.round().astype(int)[index]


def png(figure: Figure) -> bytes:
    """The figure as a PNG file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables beside the figures have the full names
        figure.set_dpi(100)
        FigureCanvasAgg(figure).print_png(buffer)  # savefig would draw it twice
    return buffer.getvalue()
