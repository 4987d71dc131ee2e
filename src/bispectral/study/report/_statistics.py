"""Figures of a study's statistics: densities, moments, Sobol' indices and Shapley effects.

The `grid` is (points,) for curves on a line, and (points, coordinates) for a field. Kept inputs are those that the fit
did not screen out as weak. Intervals are at 95%, and a sampling error is the half-width of one.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bispectral._inputs import InputField
from bispectral._report import BLUE, DASHES, RED, label_grid_axis, maps, panels, set_labels, short_name
from bispectral._support.arrays import Array
from bispectral._support.labels import Labels
from bispectral.analysis import Distribution, InfluenceMap, Moments, ShapleyEffects, SobolIndices

# Inputs that a bar chart has room for, with several bars for each.
_MAX_INPUTS = 12
# Inputs whose indices are drawn along the grid. More curves could not be told apart.
_MAX_INPUTS_ALONG_GRID = 6
# A histogram's bins grow with the root of the runs, within this range: fewer show no shape, and more are too thin.
_MIN_BINS, _MAX_BINS = 5, 60
# The width that the bars of one input share, which leaves a gap to the next.
_GROUP_WIDTH = 0.8


class DensityPanel(NamedTuple):
    """A panel's title, the `quantity` on its x axis, its `distribution` by the surrogate, and its values in runs."""

    title: str
    quantity: str
    distribution: Distribution
    in_runs: Array


def densities(items: Sequence[DensityPanel]) -> Figure:
    """Draw a panel for each item: the density from the surrogate, over a histogram of the runs."""
    columns = 2 if len(items) == 4 else min(len(items), 3)  # four panels make a square
    figure, axes = panels(columns, math.ceil(len(items) / columns), height=3.2)
    for ax, (title, quantity, distribution, in_runs) in zip(axes, items, strict=False):
        bins = int(np.clip(np.sqrt(len(in_runs)) * 1.2, _MIN_BINS, _MAX_BINS))
        ax.hist(in_runs, bins, density=True, color="#BBBBBB", label=f"{len(in_runs):,} runs")
        ax.plot(*distribution.density(), color=RED, label=f"{len(distribution.values):,} samples")
        set_labels(ax, quantity, "density [1/unit]", title)
    for ax in axes[len(items) :]:
        ax.set_visible(False)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def sobol(charts: Mapping[str, Sequence[SobolIndices]], first_order: bool = False) -> Figure:
    """Draw a bar chart of total indices for each title in `charts`.

    A chart has one or more estimates of the same indices, the best last, and each input gets a bar for each. With
    `first_order`, the best estimate's first-order indices get bars too.
    """
    columns = min(len(charts), 2)
    figure, axes = panels(columns, math.ceil(len(charts) / columns), width=8 if columns == 1 else 11, height=3.8)
    for ax, (title, estimates) in zip(axes, charts.items(), strict=False):
        order = _leading_inputs(estimates[-1], _MAX_INPUTS)
        series = _bar_series(estimates, first_order)
        for k, (legend, values, limits) in enumerate(series):
            places = np.arange(len(order)) + _GROUP_WIDTH * ((k + 0.5) / len(series) - 0.5)
            ax.bar(places, values[order], _GROUP_WIDTH / len(series), label=legend)
            ax.vlines(places, *limits[order].T, color="black", linewidth=1)
        _name_the_bars(ax, [estimates[-1].input_names[j] for j in order])
        set_labels(ax, "input", "Sobol' index [-]", title)
        ax.legend()
    for ax in axes[len(charts) :]:
        ax.set_visible(False)
    return figure


def _bar_series(estimates: Sequence[SobolIndices], first_order: bool) -> list[tuple[str, Array, Array]]:
    """Return the legend, the indices and their limits (inputs, 2) for each series of bars in a chart.

    The last estimate shows its intervals for the simulator's indices. The others show their sampling errors.
    """
    *rougher, best = estimates
    series = []
    for estimate in rougher:
        limits = np.column_stack([estimate.total - estimate.total_error, estimate.total + estimate.total_error])
        series.append((f"total, {_method(estimate)}", estimate.total, limits))
    series.append((f"total, {_method(best)}", best.total, best.total_interval))
    if first_order:
        series.append((f"first order, {_method(best)}", best.first, best.first_interval))
    return series


def _method(indices: SobolIndices) -> str:
    """Return how the indices were computed, for a legend."""
    return f"{indices.samples:,} samples" if indices.samples else "exact"


def _leading_inputs(indices: SobolIndices, most: int) -> Array:
    """Return the numbers of the inputs with the largest total indices: up to `most` kept ones, and at least one."""
    return np.argsort(-indices.total, kind="stable")[: max(1, min(most, indices.kept.sum()))]


def _name_the_bars(ax: Any, input_names: Sequence[str]) -> None:
    """Put the inputs' names, slanted, under bars that stand at 0, 1, ..."""
    ticks = [short_name(input_name) for input_name in input_names]
    ax.set_xticks(range(len(ticks)), ticks, rotation=45, ha="right", rotation_mode="anchor")


def shapley(result: ShapleyEffects) -> Figure:
    """Draw a bar chart of the largest Shapley effects, with their sampling errors."""
    figure, (ax,) = panels(width=8, height=3.8)
    order = np.argsort(-result.effects, kind="stable")[:_MAX_INPUTS]
    ax.bar(range(len(order)), result.effects[order], yerr=result.errors[order], error_kw={"linewidth": 1})
    _name_the_bars(ax, [result.input_names[j] for j in order])
    set_labels(ax, "input", "Shapley effect [-]")
    return figure


def moments(grid: Array, result: Moments, labels: Labels) -> Figure:
    """Draw the mean and the standard deviation: as curves with their intervals on a line, and as maps for a field."""
    parts = {"mean": (result.mean, result.mean_interval), "standard deviation": (result.std, result.std_interval)}
    if grid.ndim > 1:
        return maps(grid, labels, {title: values for title, (values, _) in parts.items()}, labels.output)
    figure, axes = panels(2)
    for ax, (title, (values, limits)) in zip(axes, parts.items(), strict=True):
        ax.fill_between(grid, *np.ma.masked_invalid(limits).T, color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(grid, values, color=BLUE, linewidth=1)
        set_labels(ax, label_grid_axis(ax.xaxis, labels), labels.output, title)
    return figure


def sobol_along(grid: Array, indices: SobolIndices, labels: Labels) -> Figure:
    """Draw the total indices of the leading inputs along the grid: as curves on a line, and as maps for a field."""
    assert indices.total_along is not None
    order = _leading_inputs(indices, _MAX_INPUTS_ALONG_GRID)
    if grid.ndim > 1:
        return maps(grid, labels, {indices.input_names[j]: indices.total_along[j] for j in order}, "total index [-]")
    figure, (ax,) = panels(width=8)
    lines = [ax.plot(grid, indices.total_along[j], DASHES[k % len(DASHES)])[0] for k, j in enumerate(order)]
    ax.set(xlim=(grid.min(), grid.max()), ylim=(0, None))
    set_labels(ax, label_grid_axis(ax.xaxis, labels), "total Sobol' index [-]")
    figure.legend(lines, [short_name(indices.input_names[j]) for j in order], loc="outside right center", frameon=False)
    return figure


def influence(field: InputField, shares: InfluenceMap, output: str) -> Figure:
    """Draw where a field matters to the `output` and to each observable: as curves along a series, or else as maps."""
    by_target = {name: values.ravel() for name, values in ({output: shares.output} | shares.observables).items()}
    title = f"share of the variance that {field.name} explains from one place [-]"
    if shares.places.shape[1] > 1:
        return maps(shares.places, Labels(axes=field.axes, mesh=field.mesh), by_target, title)
    figure, (ax,) = panels(width=8)
    order = np.argsort(shares.places[:, 0])
    for k, (name, values) in enumerate(by_target.items()):
        ax.plot(shares.places[order, 0], values[order], DASHES[k % len(DASHES)], label=short_name(name))
    if shares.runs:  # two standard errors of the root of a share
        roots, margin = np.sqrt(shares.output.ravel()[order]), 2 / np.sqrt(shares.runs)
        limits = np.maximum(roots - margin, 0) ** 2, (roots + margin) ** 2
        ax.fill_between(shares.places[order, 0], *limits, color=BLUE, alpha=0.15, linewidth=0, label="95% limits")
    ax.set_ylim(0, None)
    set_labels(ax, "".join(field.axes) or f"cell of {field.name}", "share of the variance [-]")
    figure.legend(loc="outside right center", frameon=False)
    return figure
