"""Figures of outputs: curves if the `grid` is (points,), and maps of fields if it is (points, coordinates).

Q2 is the share of the variance that the surrogate explains. Modes are those of the output's Karhunen-Loeve expansion.
`Labels` hold the titles of the output and its grid. In calls of `maps`, the first `shared` fields have one colour
scale, and the last `signed` are red above zero and blue below.
"""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bispectral._grids.ends import cut, ends_of, held
from bispectral._report import BLUE, COLOURS, GREY, RED, label_grid_axis, maps, panels, set_labels, wrapped_label
from bispectral._support.arrays import Array
from bispectral._support.labels import Labels

# Runs that are drawn together. More would hide the shape of each.
_MAX_DRAWN_RUNS = 20
# A curve with up to this many points has each marked. More marks would run together.
_MAX_MARKED_POINTS = 60


def realizations(grid: Array, curves: Array, labels: Labels) -> Figure:
    """Draw the first few of the `curves` (runs, points), or the first two of a field, and the mean of all."""
    if grid.ndim > 1:
        fields = {"first run": curves[0], "second run": curves[1], "mean of the runs": curves.mean(axis=0)}
        return maps(grid, labels, fields, labels.output, shared=3)
    figure, (ax,) = panels()
    lines = ax.plot(grid, curves[:_MAX_DRAWN_RUNS].T, color=BLUE, alpha=0.45, linewidth=0.9)
    (mean,) = ax.plot(grid, cut(held(curves).mean(axis=0)[None], _last_end(curves))[0], "--", color="black")
    ax.legend([lines[0], mean], [f"{len(lines)} runs", f"mean of {len(curves)}"])
    set_labels(ax, label_grid_axis(ax.xaxis, labels), labels.output)
    return figure


def levels(grid: Array, fine: Array, coarse: dict[str, Array], labels: Labels) -> Figure:
    """Draw the first `fine` runs, each `coarse` level at their inputs, and the differences; of a field, one run."""
    if grid.ndim > 1:
        name, beside = list(coarse.items())[-1]
        fields = {"a fine run": fine[0], name: beside[0], f"the fine run less {name}": fine[0] - beside[0]}
        return maps(grid, labels, fields, labels.output, shared=2, signed=1)
    figure, (left, right) = panels(2)
    fine = fine[: min(map(len, coarse.values()))]
    handles = {"fine runs": left.plot(grid, fine.T, color="black", linewidth=1.2)[0]}
    for (name, beside), colour in zip(coarse.items(), itertools.cycle(COLOURS)):
        handles[name] = left.plot(grid, beside.T, "--", color=colour, linewidth=1.2)[0]
        right.plot(grid, (fine - beside).T, color=colour, linewidth=1.2)
    right.axhline(0, color=GREY, linewidth=0.8)
    left.legend(handles.values(), handles)
    set_labels(left, label_grid_axis(left.xaxis, labels), labels.output)
    set_labels(right, label_grid_axis(right.xaxis, labels), "fine less coarse")
    return figure


def _last_end(curves: Array) -> Array | None:
    """Return the latest of the curves' own ends, as an array (1,); None if they have none."""
    ends = ends_of(curves)
    return None if ends is None else ends.max(keepdims=True)


def modes(grid: Array, shapes: Array, shares: Array, labels: Labels) -> Figure:
    """Draw a map of each mode in `shapes` (modes, points), titled with its share of the variance."""
    fields = {}
    for number, (shape, share) in enumerate(zip(shapes, shares, strict=False), 1):
        sign = np.sign(shape[np.abs(shape).argmax()])  # a mode's sign is arbitrary, so its extreme is made red
        fields[f"mode {number}: {share:.1%}"] = shape * sign
    return maps(grid, labels, fields, labels.output, signed=len(fields))


def predictions(
    grid: Array, titles: list[str], true: Array, predicted: Array, band: tuple[Array, Array] | None, labels: Labels
) -> Figure:
    """Draw a column for each of a few runs: the `true` and `predicted` outputs (runs, points), and their difference.

    `band` is the lower and upper curves of the prediction band. Maps do not show it. Their difference is `predicted`
    less `true`, and that of curves is the reverse.
    """
    if grid.ndim > 1:
        fields: dict[str, Array] = {}
        for kind, values in (("simulator", true), ("surrogate", predicted), ("error", predicted - true)):
            fields |= {f"{title}: {kind}": field for title, field in zip(titles, values, strict=True)}
        return maps(
            grid, labels, fields, labels.output, shared=2 * len(titles), signed=len(titles), columns=len(titles)
        )
    figure, axes = panels(len(titles), 2, height=2.7, sharex=True, sharey="row")
    for k, title in enumerate(titles):
        top, bottom = axes[k], axes[len(titles) + k]
        top.plot(grid, true[k], color="black", label="simulator")
        top.plot(grid, predicted[k], "--", color=RED, label="surrogate")
        bottom.plot(grid, true[k] - predicted[k], color="black")
        if band:
            lower, upper = band[0][k], band[1][k]
            top.fill_between(grid, lower, upper, color=RED, alpha=0.2, linewidth=0, label="band")
            bottom.fill_between(grid, lower - predicted[k], upper - predicted[k], color=RED, alpha=0.2, linewidth=0)
        is_leftmost = k == 0
        set_labels(top, "", labels.output if is_leftmost else "", title)
        set_labels(bottom, label_grid_axis(bottom.xaxis, labels), "simulator less surrogate" if is_leftmost else "")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def parity(titles: list[str], true: Array, predicted: Array, model_name: str, quantity: str) -> Figure:
    """Draw a model's `predicted` values (runs, panels) against the `true` ones, in a panel for each title."""
    figure, axes = panels(len(titles), width=0 if len(titles) > 1 else 5, height=3.6)  # a width of 0 is the default
    for ax, title, x, y in zip(axes, titles, true.T, predicted.T, strict=True):
        ax.plot([x.min(), x.max()], [x.min(), x.max()], color=GREY, linewidth=1)
        ax.plot(x, y, "o", color=BLUE, markersize=3.5, alpha=0.7)
        set_labels(ax, "simulator", model_name, title)
    figure.suptitle(wrapped_label(quantity, 80), fontsize="medium")
    return figure


def standard_deviations(grid: Array, true: Array, predicted: Array, labels: Labels) -> Figure:
    """Draw the standard deviations of the `true` and the `predicted` outputs (runs, points) of the same runs."""
    spreads = {"simulator": true.std(axis=0, ddof=1), "surrogate": predicted.std(axis=0, ddof=1)}
    if grid.ndim > 1:
        return maps(grid, labels, spreads, f"standard deviation of {labels.output}", shared=2)
    figure, (ax,) = panels()
    ax.plot(grid, spreads["simulator"], color="black", label="simulator")
    ax.plot(grid, spreads["surrogate"], "--", color=RED, label="surrogate")
    set_labels(ax, label_grid_axis(ax.xaxis, labels), f"standard deviation of {labels.output}")
    ax.legend()
    return figure


def q2_along(grid: Array, curves: dict[str, Array], masked_below: float, labels: Labels) -> Figure:
    """Draw Q2 along the grid, with negative values at zero. `curves` has a curve for each kind of held-out runs.

    On a line, the range of Q2 under `masked_below` is shaded.
    """
    curves = {kind: np.maximum(values, 0) for kind, values in curves.items() if np.isfinite(values).any()}
    if grid.ndim > 1:
        return maps(grid, labels, curves, "Q2 [-]", shared=len(curves))
    figure, (ax,) = panels(width=8, height=3)
    marker = "." if len(grid) <= _MAX_MARKED_POINTS else ""
    for (kind, values), dashes in zip(curves.items(), ("-", "--"), strict=False):
        ax.plot(grid, values, dashes, marker=marker, label=kind)
    ax.axhspan(-0.03, masked_below, color=GREY, alpha=0.2, linewidth=0, label="masked")
    ax.set_ylim(-0.03, 1.03)
    set_labels(ax, label_grid_axis(ax.xaxis, labels), "Q2 [-]")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def correlation(
    rows: Array, columns: Array, values: Array, row_label: str | Labels, column_label: str | Labels
) -> Figure:
    """Draw the correlations `values` between the grid points `rows` and `columns`, grey where they are NaN.

    Each label is a plain text, or the `Labels` of that grid.
    """
    figure, (ax,) = panels(width=6, height=4.8)
    ax.set_facecolor(GREY)
    drawn = ax.pcolormesh(
        columns, rows, np.ma.masked_invalid(values), cmap="RdBu_r", vmin=-1, vmax=1, shading="nearest"
    )
    set_labels(ax, _axis_label(ax.xaxis, column_label), _axis_label(ax.yaxis, row_label))
    figure.colorbar(drawn, label="correlation [-]")
    return figure


def _axis_label(axis: Any, given: str | Labels) -> str:
    """Return a plain label as it is. For a grid's `Labels`, also put any dates or names on the axis."""
    return given if isinstance(given, str) else label_grid_axis(axis, given)
