"""The look that all figures share: colours, panels, labels and ticks. No figure opens a window."""

import io
import math
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bispectral._support.labels import Labels

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, RED, GREY = COLOURS[0], COLOURS[1], COLOURS[7]
DASHES = ("-", "--", "-.", ":")
# Outside these powers of ten, plain ticks would be long, so an axis gets a common factor.
PLAIN_POWERS = (-3, 4)
_SUPERSCRIPTS = str.maketrans("0123456789-\N{MINUS SIGN}", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻")
# Characters of a name in a tick or a legend. Longer names would crowd out the plot.
_MAX_NAME_LENGTH = 24
# An x label with more characters than this may reach the power of ten at the end of its axis.
_LONG_X_LABEL = 24
# Outputs that have names in place of a grid get at most so many ticks. Longer names are slanted, lest they overlap.
_MAX_NAMED_TICKS = 8
_MAX_UPRIGHT_NAME_LENGTH = 4


class PlainPowerFormatter(ticker.ScalarFormatter):
    """Writes a power of ten in plain characters. Typeset as mathematics, ticks take a fifth of a report's time."""

    def get_offset(self) -> str:
        """Return the factor that stands at the end of the axis, or an empty text if there is none."""
        _, has_power, power = super().get_offset().partition("1e")
        return f"\N{MULTIPLICATION SIGN}10{power.translate(_SUPERSCRIPTS)}" if has_power else ""


def panels(
    columns: int = 1, rows: int = 1, *, width: float = 0, height: float = 3.4, **options: Any
) -> tuple[Figure, list[Any]]:
    """Return a new figure in the shared style, and its axes row by row.

    `width` is the figure's in inches, with zero for the default, and `height` is each row's. `options` go to
    `Figure.subplots`.
    """
    if not width:
        width = 7.0 if columns == 1 else 10.0
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for ax in axes:
        ax.set_prop_cycle(color=COLOURS)
        ax.spines[["top", "right"]].set_visible(False)
        for axis in filter(None, (ax.xaxis, ax.yaxis, getattr(ax, "zaxis", None))):
            axis.set_major_formatter(PlainPowerFormatter(useOffset=False))
        ax.ticklabel_format(style="sci", scilimits=PLAIN_POWERS)
        ax.locator_params(nbins=6, steps=[1, 2, 5, 10])
        ax.locator_params(axis="x", nbins=4 if columns > 2 else 6)
    return figure, axes


def wrapped_label(words: str, width: int = 40) -> str:
    """Return users' words as a label: wrapped to three lines of `width` characters, and never read as mathematics."""
    return textwrap.fill(words, width, max_lines=3, placeholder="…").replace("$", r"\$")


def short_name(words: str) -> str:
    """Return a user's name for something, cut short enough for a tick or a legend, and never read as mathematics."""
    if len(words) > _MAX_NAME_LENGTH:
        words = words[: _MAX_NAME_LENGTH - 1] + "…"
    return words.replace("$", r"\$")


def set_labels(ax: Any, x: str, y: str, title: str = "") -> None:
    """Set the labels of both axes of a panel, and its title. Call it after plotting, since it looks at the data."""
    ax.set(xlabel=wrapped_label(x), ylabel=wrapped_label(y, 34))
    has_plain_ticks = 1e-2 <= np.abs(ax.dataLim.intervalx).max() < 1e4  # the range that PLAIN_POWERS leaves plain
    if len(x) > _LONG_X_LABEL and not has_plain_ticks:
        ax.xaxis.labelpad = 16  # clear of the power of ten at the end of the axis
    if title:
        ax.set_title(wrapped_label(title), fontsize="medium", y=1, pad=14)  # a given y spares a search for it


def label_grid_axis(axis: Any, labels: Labels) -> str:
    """Put the grid's dates, names or decades, if it has any, on an axis that runs along it. Return the axis's label."""
    if labels.origin:
        # A label that only restates the origin would be wrong under ticks that are dates. A user's own label stays.
        title = "date" if labels.grid == f"days since {labels.origin}" else labels.grid
        common_part = _set_date_ticks(axis, labels.origin)
        return f"{title} ({common_part})" if common_part else title
    has_default_label = labels.grid == Labels().grid
    if labels.points and has_default_label:
        _set_named_ticks(axis, labels.points)
        return "column"
    if labels.log_grid:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    return labels.grid


def _set_date_ticks(axis: Any, origin: str) -> str:
    """Put dates on an axis that counts the days since `origin`. Return what the ticks leave out, such as the year."""
    start = dates.datestr2num(origin)
    low, high = axis.get_view_interval() + start
    locator = dates.AutoDateLocator(minticks=3, maxticks=6)
    ticks = locator.tick_values(dates.num2date(low), dates.num2date(high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    formatter = dates.ConciseDateFormatter(locator)
    axis.set_ticks(ticks - start, formatter.format_ticks(ticks))
    return formatter.get_offset()


def _set_named_ticks(axis: Any, names: tuple[str, ...]) -> None:
    """Put the `names` on an axis that numbers them from zero; of many, only every k-th."""
    places = range(0, len(names), math.ceil(len(names) / _MAX_NAMED_TICKS))
    is_slanted = axis.axis_name == "x" and max(map(len, names)) > _MAX_UPRIGHT_NAME_LENGTH
    style = {"rotation": 30, "ha": "right"} if is_slanted else {}
    axis.set_ticks(places, [short_name(names[k]) for k in places], **style)


def png(figure: Figure) -> bytes:
    """Return the figure as the content of a PNG file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables beside the figures have the full names
        figure.set_dpi(100)
        FigureCanvasAgg(figure).print_png(buffer)  # savefig would draw it twice
    return buffer.getvalue()
