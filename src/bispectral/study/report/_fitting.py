"""Figures of how a surrogate was fitted, and of its error.

The fit drops the inputs whose screening index, a rough measure of influence, is small. It keeps the leading
Karhunen-Loeve modes of the output, and regresses their coefficients on the kept inputs. e_rel is the root mean square
error over that of the outputs. Intervals are at 95%.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from bispectral._report import BLUE, DASHES, GREY, RED, panels, set_labels, short_name, wrapped_label
from bispectral._support.arrays import Array
from bispectral.analysis import ErrorBudget, LearningCurve
from bispectral.surrogate import ScreeningResult

# Inputs whose names fit under a bar chart.
_MAX_INPUTS = 25
# The logarithmic axis of the screening indices goes no lower, so that an index of zero cannot squeeze the others.
_SMALLEST_INDEX = 1e-6
# The most eigenvalues that are drawn, since more would crowd the leading ones; and the fewest cumulative shares.
_MAX_EIGENVALUES = 30
_MIN_SHARES = 10
# The share of the variance that the paper's truncation keeps, drawn for reference.
_PAPER_VARIANCE_SHARE = 0.99
# A curve with fewer points than this has each marked, since a line alone would hide how few they are.
_FEW_POINTS = 5
# A logarithmic axis whose ends differ by less than the first factor holds too few powers of ten, so it gets ticks at
# 1, 2, 5, 10, 20, ... Up to the second factor, it gets finer ticks still.
_SHORT_LOG_AXIS = 300
_VERY_SHORT_LOG_AXIS = 8


def screening(names: Sequence[str], result: ScreeningResult, tolerance: float) -> Figure:
    """Draw the largest screening indices with their intervals, and a line at the `tolerance` unless it is zero."""
    figure, (ax,) = panels(width=8, height=3.8)
    order = np.argsort(-result.indices, kind="stable")[:_MAX_INPUTS]
    smallest = min(result.indices[order].min(), tolerance or 1)
    floor = 10 ** np.floor(np.log10(max(smallest / 2, _SMALLEST_INDEX)))  # a power of ten clearly below it
    places = np.arange(len(order))
    is_kept = result.kept[order]
    for bars, colour, legend in ((is_kept, BLUE, "kept"), (~is_kept, GREY, "screened out")):
        if bars.any():
            ax.bar(places[bars], result.indices[order][bars], color=colour, label=legend)
    lower, upper = np.maximum(result.lower[order], floor), np.maximum(result.upper[order], floor)
    ax.vlines(places, lower, upper, color="black", linewidth=1)
    if tolerance:
        ax.axhline(tolerance, color=RED, linestyle="--", label=f"tolerance {tolerance:g}")
    ax.set(ylim=(floor, 1.2), yscale="log")
    ax.set_xticks(places, [short_name(names[j]) for j in order], rotation=60, ha="right", rotation_mode="anchor")
    set_labels(ax, "input", "screening index [-]")
    ax.legend()
    return figure


def eigenvalues(spectra: Mapping[int, Array], shares: Array, n_kept: int) -> Figure:
    """Draw the decay of the output's eigenvalues, and the share r_k of the variance in the first k modes.

    `spectra` has the eigenvalues for up to four numbers of runs, rising. `n_kept` modes are marked as kept.
    """
    figure, (left, right) = panels(2)
    styles = reversed(DASHES[: len(spectra)])  # solid for the most runs
    for (runs, spectrum), dashes in zip(spectra.items(), styles, strict=True):
        relative = spectrum[:_MAX_EIGENVALUES] / spectrum[0]
        left.semilogy(np.arange(len(relative)) + 1, relative, dashes, marker=".", label=f"{runs} runs")
    shown = shares[: max(_MIN_SHARES, n_kept + 2)]  # two modes past the last kept one show what was left out
    right.plot(np.arange(len(shown)) + 1, shown, "o-", markersize=4)
    right.axhline(_PAPER_VARIANCE_SHARE, color=GREY, linestyle=":", label=f"{_PAPER_VARIANCE_SHARE}")
    right.axvline(n_kept, color=RED, linestyle="--", label=f"{n_kept} kept")
    for ax, quantity in ((left, "eigenvalue over the largest [-]"), (right, "share of the variance, r_k [-]")):
        set_labels(ax, "mode k", quantity)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend()
    return figure


def _set_decimal_ticks(axis: Any) -> None:
    """Give a logarithmic axis plain decimal ticks if it spans few decades. Its minor ticks get no labels."""
    low, high = axis.get_view_interval()
    if high / low < _SHORT_LOG_AXIS:
        multiples = (1, 2, 5) if high / low > _VERY_SHORT_LOG_AXIS else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
        axis.set_major_locator(LogLocator(subs=multiples))
        axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


def tau_grid(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw the cross-validated error against the L1 bound tau for each degree, from the rows of `cross_validation_`."""
    figure, (ax,) = panels()
    for k, degree in enumerate(sorted({row["degree"] for row in rows})):
        taus, errors = np.array([(row["tau"], row["e_rel"]) for row in rows if row["degree"] == degree]).T
        ax.plot(
            taus,
            errors,
            DASHES[k % len(DASHES)],
            marker="." if len(taus) < _FEW_POINTS else "",
            label=f"degree {degree}",
        )
    selected = next(row for row in rows if row["chosen"])
    ax.plot(selected["tau"], selected["e_rel"], "k*", markersize=11, label="chosen")
    set_labels(ax, "L1 bound tau [-]", "cross-validated e_rel [-]")
    ax.legend()
    return figure


def _bar_chart(titles: list[str], values: list[float], colours: list[str], quantity: str, number_format: str) -> Figure:
    """Draw a horizontal bar for each title, from the top down, with its value beside it in the %-style format."""
    labels = [wrapped_label(title, 44) for title in titles]
    lines = max(2, *(label.count("\n") + 1 for label in labels))
    figure, (ax,) = panels(width=8, height=1.0 + 0.21 * lines * len(titles))
    ax.bar_label(ax.barh(range(len(titles)), values, color=colours), fmt=number_format, padding=3)
    ax.set_yticks(range(len(titles)), labels)
    ax.invert_yaxis()
    ax.margins(x=0.15)
    set_labels(ax, quantity, "")
    return figure


def candidates(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw the cross-validated error of each candidate that `auto` tried, from the rows of `cross_validation_`."""
    colours = [BLUE if row["chosen"] else GREY for row in rows]
    titles = [row["candidate"] for row in rows]
    errors = [row["e_rel"] for row in rows]
    return _bar_chart(titles, errors, colours, "cross-validated e_rel [-]", "%.3g")


def error_budget(budget: ErrorBudget) -> Figure:
    """Draw the shares of the squared test error that come from truncation, screening and the fit."""
    titles = ["modes left out (measured)", "linear in inputs screened out (estimated)", "the fit, and all else"]
    shares = [100 * budget.truncation, 100 * budget.screening, 100 * budget.fit]
    return _bar_chart(titles, shares, [BLUE] * 3, "share of the squared test error [%]", "%.0f%%")


def learning_curve(curve: LearningCurve) -> Figure:
    """Draw the error against the number of training runs, on logarithmic axes."""
    figure, (ax,) = panels(width=6)
    ax.loglog(curve.runs, np.maximum(curve.e_rel, 1e-16), "o-")  # zero has no logarithm
    ax.set_xticks(curve.runs, map(str, curve.runs))
    ax.set_xticks([], minor=True)
    _set_decimal_ticks(ax.yaxis)
    set_labels(ax, "training runs", "e_rel on held-out runs [-]")
    return figure
