"""Figures of densities and Sobol' indices."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from bispectral._report import BLUE, DASHES, RED, along, label, maps, name, panels
from bispectral._support.arrays import Array
from bispectral._support.labels import Labels
from bispectral.analysis import Distribution, Moments, ShapleyEffects, SobolIndices

_MOST_INPUTS = 12


def densities(items: Sequence[tuple[str, str, Distribution, Array]]) -> Figure:
    """For each (title, quantity, the surrogate's distribution, the runs' values): density over histogram."""
    columns = 2 if len(items) == 4 else min(len(items), 3)
    figure, axes = panels(columns, -(-len(items) // columns), height=3.2)
    for ax, (title, quantity, distribution, values) in zip(axes, items, strict=False):
        bins = int(np.clip(np.sqrt(len(values)) * 1.2, 5, 60))
        ax.hist(values, bins, density=True, color="#BBBBBB", label=f"{len(values):,} runs")
        ax.plot(*distribution.density(), color=RED, label=f"{len(distribution.values):,} samples")
        label(ax, quantity, "density [1/unit]", title)
    for ax in axes[len(items) :]:
        ax.set_visible(False)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _leading(indices: SobolIndices, most: int) -> Array:
    return np.argsort(-indices.total, kind="stable")[: max(1, min(most, indices.kept.sum()))]


def sobol(charts: Mapping[str, Sequence[SobolIndices]], first_order: bool = False) -> Figure:
    """A chart for each title, with a bar for each estimate of the totals, and the last one's first order if asked."""
    columns = min(len(charts), 2)
    figure, axes = panels(columns, -(-len(charts) // columns), width=8 if columns == 1 else 11, height=3.8)
    for ax, (title, estimates) in zip(axes, charts.items(), strict=False):
        last = estimates[-1]
        order = _leading(last, _MOST_INPUTS)
        series = [(f"total, {_method(one)}", one.total, _ends(one.total, one.total_error)) for one in estimates[:-1]]
        series += [(f"total, {_method(last)}", last.total, last.total_interval)]
        series += [(f"first order, {_method(last)}", last.first, last.first_interval)] * first_order
        for k, (words, values, ends) in enumerate(series):
            places = np.arange(len(order)) + 0.8 * ((k + 0.5) / len(series) - 0.5)
            ax.bar(places, values[order], 0.8 / len(series), label=words)
            ax.vlines(places, *ends[order].T, color="black", linewidth=1)
        ax.set_xticks(
            range(len(order)),
            [name(last.input_names[j]) for j in order],
            rotation=45,
            ha="right",
            rotation_mode="anchor",
        )
        label(ax, "input", "Sobol' index [-]", title)
        ax.legend()
    for ax in axes[len(charts) :]:
        ax.set_visible(False)
    return figure


def _ends(values: Array, errors: Array) -> Array:
    return np.column_stack([values - errors, values + errors])


def shapley(found: ShapleyEffects) -> Figure:
    """The leading Shapley effects."""
    figure, (ax,) = panels(width=8, height=3.8)
    order = np.argsort(-found.effects, kind="stable")[:_MOST_INPUTS]
    ax.bar(range(len(order)), found.effects[order], yerr=found.errors[order], error_kw={"linewidth": 1})
    names = [name(found.input_names[j]) for j in order]
    ax.set_xticks(range(len(order)), names, rotation=45, ha="right", rotation_mode="anchor")
    label(ax, "input", "Shapley effect [-]")
    return figure


def moments(grid: Array, found: Moments, labels: Labels) -> Figure:
    """The mean and the standard deviation, on a line with their intervals."""
    parts = {"mean": (found.mean, found.mean_interval), "standard deviation": (found.std, found.std_interval)}
    if grid.ndim > 1:
        return maps(grid, labels, {title: values for title, (values, _) in parts.items()}, labels.output)
    figure, axes = panels(2)
    for ax, (title, (values, ends)) in zip(axes, parts.items(), strict=True):
        ax.fill_between(grid, *np.ma.masked_invalid(ends).T, color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(grid, values, color=BLUE, linewidth=1)
        label(ax, along(ax.xaxis, labels), labels.output, title)
    return figure


def _method(indices: SobolIndices) -> str:
    return f"{indices.samples:,} samples" if indices.samples else "exact"


def sobol_along(grid: Array, indices: SobolIndices, labels: Labels) -> Figure:
    """The total indices of the leading inputs over the grid."""
    assert indices.total_along is not None
    if grid.ndim > 1:
        return maps(
            grid,
            labels,
            {indices.input_names[j]: indices.total_along[j] for j in _leading(indices, 6)},
            "total index [-]",
        )
    figure, (ax,) = panels(width=8)
    order = _leading(indices, 6)
    lines = [ax.plot(grid, indices.total_along[j], DASHES[k % 4])[0] for k, j in enumerate(order)]
    ax.set(xlim=(grid.min(), grid.max()), ylim=(0, None))
    label(ax, along(ax.xaxis, labels), "total Sobol' index [-]")
    figure.legend(lines, [name(indices.input_names[j]) for j in order], loc="outside right center", frameon=False)
    return figure
