"""The figures of a calibration."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy
from matplotlib.figure import Figure

from bispectral._report import BLUE, GREY, RED, along, label, maps, name, panels, text
from bispectral._support.arrays import Array
from bispectral._support.labels import Labels
from bispectral.calibration._observations import Experiment, labels_of
from bispectral.calibration._samples import PosteriorSamples
from bispectral.calibration.report._forecast import LEVELS, Forecast
from bispectral.calibration.report._summary import called
from bispectral.surrogate import (
    BispectralSurrogate,
    ensemble_info_of,
    features_of,
)

MOST_QUANTITIES = 12
_MOST_INPUTS, _MOST_PANELS = 12, 6
_LEVEL_NAMES = ("5%", "median", "95%")


def figures(posterior: PosteriorSamples, forecasts: Sequence[Forecast]) -> Iterator[tuple[str, Figure, str]]:
    """Each with its name and caption. Without convergence, the data are shown beside the prior alone."""
    experiments = posterior._likelihood.experiments
    if posterior.converged:
        yield "marginals", _marginals(posterior), "Each input before and after the data, the best learned first."
        if len(posterior._gains) > 1:
            yield "pairs", _pairs(posterior), "The pairs that the data tie most closely, with their rank correlation."
    for quantity, own in itertools.islice(itertools.groupby(experiments, lambda one: one.quantity), MOST_QUANTITIES):
        caption = "The observations, with bars of two standard deviations, and the surrogate's 90% bands."
        below = " Below is what the posterior's median leaves of them." * posterior.converged
        yield f"fit_{quantity + 1}", _fit(posterior, list(own)[:_MOST_PANELS]), caption + below
    if posterior.converged and len(posterior._gains) > _MOST_INPUTS:
        yield "learned", _learned(posterior), "How much of each input's spread is left. Near one, it keeps its prior."
    if posterior.converged and (found := field_bands(posterior)):
        yield "field", _field(*found), "The inferred field, with its 90% band at each place."
    for k, one in enumerate(forecasts[:MOST_QUANTITIES], 1):
        yield f"prediction_{k}", _forecast(one), "A prediction. The posterior's band includes the surrogate's error."


def _grid_of_panels(count: int, columns: int, height: float = 2.3) -> tuple[Figure, list[Any]]:
    columns = min(count, columns)
    figure, axes = panels(columns, -(-count // columns), height=height, width=min(10, 1 + 3.3 * columns))
    for ax in axes[count:]:
        ax.set_visible(False)
    return figure, axes


def _marginals(posterior: PosteriorSamples) -> Figure:
    shown, laws = list(posterior._gains)[:_MOST_INPUTS], posterior._likelihood.prior.laws
    figure, axes = _grid_of_panels(len(shown), 2 if len(shown) == 4 else 3 if len(shown) < 10 else 4)
    for ax, one in zip(axes, shown, strict=False):
        before, after, law = posterior._before[one], posterior._inputs[one], laws[one]
        if law._is_discrete and len(levels := np.union1d(before, after)) <= 12:
            for draws, shift, colour, words in ((before, -0.2, GREY, "prior"), (after, 0.2, BLUE, "posterior")):
                ax.bar(
                    np.arange(len(levels)) + shift,
                    (draws[:, None] == levels).mean(axis=0),
                    0.4,
                    color=colour,
                    label=words,
                )
            ax.set_xticks(range(len(levels)), [name(str(law._as_written(level))) for level in levels])
        elif before.min() > 0 and np.quantile(before, 0.95) > 50 * np.quantile(before, 0.05):
            for draws, colour, words in ((before, GREY, "prior"), (after, BLUE, "posterior")):
                heights, edges = np.histogram(np.log(draws), 24, density=True)
                ax.stairs(heights, np.exp(edges), fill=True, color=colour, alpha=0.6, label=words)
            ax.set(xscale="log", yticks=[])
        else:
            ax.hist(before, 16, density=True, color=GREY, alpha=0.5, label="prior")
            ax.hist(after, 30, density=True, color=BLUE, alpha=0.8, label="posterior")
            ax.set_yticks([])
            if after.std() < before.std() / 30:  # else the prior would lie on the axis, and the posterior be a line
                ax.set_xlim(np.quantile(after, [0, 1]) + np.ptp(after) * np.array([-1, 1]))
        label(ax, called(posterior, one), "")
        ax.set_title("learned" if one in posterior.learned else "keeps its prior", fontsize="small")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _pairs(posterior: PosteriorSamples) -> Figure:
    leading = list(posterior._gains)[:8]
    with np.errstate(invalid="ignore", divide="ignore"):
        ties = np.nan_to_num(np.corrcoef(scipy.stats.rankdata([posterior._inputs[one] for one in leading], axis=1)))
    pairs = sorted(itertools.combinations(range(len(leading)), 2), key=lambda pair: -abs(ties[pair]))[:_MOST_PANELS]
    figure, axes = _grid_of_panels(len(pairs), 3, 3)
    for ax, (i, j) in zip(axes, pairs, strict=False):
        x, y = (posterior._inputs[leading[k]] for k in (i, j))
        ax.scatter(x, y, s=5, color=BLUE, alpha=0.35, linewidths=0)
        label(ax, called(posterior, leading[i]), called(posterior, leading[j]), f"{ties[i, j]:+.2f}")
    return figure


def _learned(posterior: PosteriorSamples) -> Figure:
    free, (figure, (ax,)) = posterior._likelihood.prior.free, panels(width=10, height=3)
    ratios = [posterior._inputs[one].std() / (posterior._before[one].std() or np.nan) for one in free]
    ax.bar(range(len(free)), ratios, color=[BLUE if one in posterior.learned else GREY for one in free])
    ticks = range(0, len(free), -(-len(free) // 20))
    ax.set_xticks(ticks, [name(called(posterior, free[k])) for k in ticks], rotation=45, ha="right")
    ax.axhline(1, color="k", linewidth=0.7)
    label(ax, "input; the learned ones are blue", "posterior over prior spread [-]")
    return figure


def _bands(ax: Any, grid: Array, before: Array, after: Array | None, apart: bool = False) -> None:
    """`apart` is for points that make no line."""
    order = np.argsort(grid, kind="stable")
    for levels, colour, words in ((before, GREY, "prior"), (after, BLUE, "posterior")):
        if levels is not None and apart:
            ax.vlines(
                grid, levels[0], levels[2], color=colour, alpha=0.5, linewidth=min(12, 200 / len(grid)), label=words
            )
            ax.plot(grid, levels[1], "_", color=colour)
        elif levels is not None:
            ax.fill_between(grid[order], *levels[::2, order], color=colour, alpha=0.35, linewidth=0, label=words)
            ax.plot(grid[order], levels[1, order], color=colour, linewidth=1)


def _along(ax: Any, model: BispectralSurrogate) -> str:
    """The title of the grid's axis. A scalar has none."""
    if len(model.grid_) > 1:
        return along(ax.xaxis, labels_of(model))
    ax.set_xticks([])
    return ""


def _is_line(model: BispectralSurrogate) -> bool:
    return (
        model.grid_.ndim == 1
        and len(model.grid_) > 1
        and not (labels_of(model).points and labels_of(model).grid == "grid")
    )


def _fit(posterior: PosteriorSamples, experiments: list[Experiment]) -> Figure:
    count, model = len(experiments), experiments[0].model
    columns, rows = 2 if count == 4 else min(count, 3), 1 + posterior.converged
    blocks = -(-count // columns)
    figure, axes = panels(
        columns, rows * blocks, height=3.4 - 0.9 * posterior.converged, height_ratios=[2, 1][:rows] * blocks
    )
    for k in range(columns * blocks):
        own = axes[k // columns * rows * columns + k % columns :: columns][:rows]
        if k >= count:
            for ax in own:
                ax.set_visible(False)
            continue
        one, flat = experiments[k], model.grid_.ndim == 1
        draws = [posterior._before, posterior._inputs][:rows]
        curves = [
            one.curves({key: column[:: len(column) // 400 + 1] for key, column in inputs.items()}) for inputs in draws
        ]
        at = one.places if flat else np.arange(len(one.values)) + 1
        levels = [np.quantile(some if flat else some @ one.operator.T, LEVELS, axis=0) for some in curves]
        _bands(own[0], model.grid_ if flat else at, levels[0], levels[1] if rows > 1 else None, not _is_line(model))
        if (bars := one.noise) is None:
            noise = posterior._likelihood.inferred["noise", one.quantity].deviation(posterior._draws.u)
            bars = one.units * np.median(noise) * posterior.converged
        style = {
            "fmt": "o",
            "color": RED,
            "markersize": 4 if len(at) < 40 else 1.5,
            "elinewidth": 0.7 if len(at) < 100 else 0.2,
        }
        style |= {"zorder": 0.5, "alpha": 0.5} if len(at) >= 100 else {}  # else they hide the bands
        own[0].errorbar(at, one.values, 2 * bars, label="observed", **style)
        setting = ", ".join(
            f"{key} = {model.laws_[model.input_names_.index(key)]._as_written(value)}"
            for key, value in one.fixed.items()
            if key in posterior._likelihood.prior.by_experiment
        )
        label(own[0], "", one.title, setting if count > 1 else "")
        if posterior.converged:
            own[1].errorbar(at, one.values - np.median(curves[1] @ one.operator.T, axis=0), 2 * bars, **style)
            own[1].axhline(0, color=BLUE, linewidth=1)
            own[1].set(xlim=own[0].get_xlim(), ylabel="left over")
        titles = [_along(ax, model) if flat else "observation" for ax in own]
        own[-1].set_xlabel(text(titles[-1]))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def field_bands(posterior: PosteriorSamples) -> tuple[dict[str, Any], Array, Array] | None:
    """The random field behind the first surrogate's inputs, if it has one, at `LEVELS` before and after."""
    model = posterior._likelihood.experiments[0].model
    field, features = ensemble_info_of(model).field, features_of(model)
    if field:
        columns = np.arange(field["basis"].shape[1])
    elif features:
        table = [np.linspace(-features.reach, features.reach, features.tables.shape[1]), features.tables[0]]
        field, columns = {"title": "field", "cells": None, "basis": features.basis, "table": table}, features.columns
    else:
        return None
    draws = (
        np.array([inputs[model.input_names_[j]] for j in columns]) for inputs in (posterior._before, posterior._inputs)
    )
    before, after = (np.quantile(np.interp(field["basis"] @ xi, *field["table"]), LEVELS, axis=1) for xi in draws)
    return field, before, after


def _field(field: dict[str, Any], before: Array, after: Array) -> Figure:
    if np.ndim(cells := field["cells"]) > 1:
        return maps(
            cells,
            Labels(axes=("x [m]", "y [m]")),
            dict(zip(_LEVEL_NAMES, after, strict=True)),
            field["title"],
            shared=3,
        )
    figure, (ax,) = panels()
    _bands(ax, np.arange(after.shape[1]) + 1 if cells is None else cells, before, after)
    label(ax, "cell" if cells is None else "x [m]", field["title"])
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _forecast(forecast: Forecast) -> Figure:
    model, labels = forecast.model, labels_of(forecast.model)
    if model.grid_.ndim > 1:
        return maps(model.grid_, labels, dict(zip(_LEVEL_NAMES, forecast.after, strict=True)), labels.output, shared=3)
    shown = list(forecast.observables.items())[:2]
    figure, axes = panels(1 + len(shown))
    _bands(axes[0], model.grid_, forecast.before, forecast.after, not _is_line(model))
    label(axes[0], _along(axes[0], model), labels.output)
    for ax, (title, found) in zip(axes[1:], shown, strict=True):
        ax.hist(found.values, 30, density=True, color=BLUE, alpha=0.8)
        ax.set_yticks([])
        if title in forecast.chances:
            ax.axvline(forecast.chances[title][0], color=RED, label="threshold")
        label(ax, title, "")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
