"""Figures of how a surrogate was fitted, and of its error."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from bispectral._report import BLUE, DASHES, GREY, RED, label, name, panels, text
from bispectral._support.arrays import Array
from bispectral.analysis import ErrorBudget, LearningCurve
from bispectral.surrogate import ScreeningResult

_MOST_INPUTS = 25


def screening(names: Sequence[str], result: ScreeningResult, tolerance: float) -> Figure:
    """The largest screening indices with their intervals, and the tolerance."""
    figure, (ax,) = panels(width=8, height=3.8)
    order = np.argsort(-result.indices, kind="stable")[:_MOST_INPUTS]
    floor = 10 ** np.floor(np.log10(max(min(result.indices[order].min(), tolerance or 1) / 2, 1e-6)))
    places = np.arange(len(order))
    for chosen, colour, words in ((result.kept[order], BLUE, "kept"), (~result.kept[order], GREY, "screened out")):
        if chosen.any():
            ax.bar(places[chosen], result.indices[order][chosen], color=colour, label=words)
    ax.vlines(
        places,
        np.maximum(result.lower[order], floor),
        np.maximum(result.upper[order], floor),
        color="black",
        linewidth=1,
    )
    if tolerance:
        ax.axhline(tolerance, color=RED, linestyle="--", label=f"tolerance {tolerance:g}")
    ax.set(ylim=(floor, 1.2), yscale="log")
    ax.set_xticks(places, [name(names[j]) for j in order], rotation=60, ha="right", rotation_mode="anchor")
    label(ax, "input", "screening index [-]")
    ax.legend()
    return figure


def eigenvalues(spectra: Mapping[int, Array], shares: Array, modes: int) -> Figure:
    """The decay of the output's eigenvalues for each number of runs, and the share r_k of the variance."""
    figure, (left, right) = panels(2)
    for (runs, spectrum), dashes in zip(spectra.items(), DASHES[len(spectra) - 1 :: -1], strict=True):
        left.semilogy(
            np.arange(len(spectrum[:30])) + 1, spectrum[:30] / spectrum[0], dashes, marker=".", label=f"{runs} runs"
        )
    shown = shares[: max(10, modes + 2)]
    right.plot(np.arange(len(shown)) + 1, shown, "o-", markersize=4)
    right.axhline(0.99, color=GREY, linestyle=":", label="0.99")
    right.axvline(modes, color=RED, linestyle="--", label=f"{modes} kept")
    for ax, quantity in ((left, "eigenvalue over the largest [-]"), (right, "share of the variance, r_k [-]")):
        label(ax, "mode k", quantity)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend()
    return figure


def _plain_log(axis: Any) -> None:
    """Decimal ticks for a logarithmic axis that spans few decades."""
    low, high = axis.get_view_interval()
    if high / low < 300:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low > 8 else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def tau_grid(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """The cross-validated error against tau, for each degree."""
    figure, (ax,) = panels()
    for k, degree in enumerate(sorted({row["degree"] for row in rows})):
        taus, errors = np.array([(row["tau"], row["e_rel"]) for row in rows if row["degree"] == degree]).T
        ax.plot(taus, errors, DASHES[k % 4], marker="." if len(taus) < 5 else "", label=f"degree {degree}")
    best = next(row for row in rows if row["chosen"])
    ax.plot(best["tau"], best["e_rel"], "k*", markersize=11, label="chosen")
    label(ax, "L1 bound tau [-]", "cross-validated e_rel [-]")
    ax.legend()
    return figure


def _bars(words: list[str], values: list[float], colours: list[str], quantity: str, form: str) -> tuple[Figure, Any]:
    figure, (ax,) = panels(width=8, height=1.0 + 0.42 * len(words))
    ax.bar_label(ax.barh(range(len(words)), values, color=colours), fmt=form, padding=3)
    ax.set_yticks(range(len(words)), [text(word, 44) for word in words])
    ax.invert_yaxis()
    ax.margins(x=0.15)
    label(ax, quantity, "")
    return figure, ax


def candidates(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """The cross-validated error of each candidate of the automatic choice."""
    colours = [BLUE if row["chosen"] else GREY for row in rows]
    return _bars(
        [row["candidate"] for row in rows], [row["e_rel"] for row in rows], colours, "cross-validated e_rel [-]", "%.3g"
    )[0]


def budget(found: ErrorBudget) -> Figure:
    """The shares of the squared test error."""
    words = ["modes left out (measured)", "linear in inputs screened out (estimated)", "the fit, and all else"]
    shares = [100 * found.truncation, 100 * found.screening, 100 * found.fit]
    return _bars(words, shares, [BLUE] * 3, "share of the squared test error [%]", "%.0f%%")[0]


def learning(curve: LearningCurve) -> Figure:
    """The error against the number of training runs."""
    figure, (ax,) = panels(width=6)
    ax.loglog(curve.runs, np.maximum(curve.e_rel, 1e-16), "o-")
    ax.set_xticks(curve.runs, map(str, curve.runs))
    ax.set_xticks([], minor=True)
    _plain_log(ax.yaxis)
    label(ax, "training runs", "e_rel on held-out runs [-]")
    return figure
