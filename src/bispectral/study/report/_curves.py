"""Figures of outputs: curves on a line, or maps of fields."""

import numpy as np
from matplotlib.figure import Figure

from bispectral._report import BLUE, GREY, RED, along, label, maps, panels, text
from bispectral._support.arrays import Array
from bispectral._support.labels import Labels


def realizations(grid: Array, curves: Array, labels: Labels) -> Figure:
    """A few runs, and the mean of all."""
    if grid.ndim > 1:
        fields = {"first run": curves[0], "second run": curves[1], "mean of the runs": curves.mean(axis=0)}
        return maps(grid, labels, fields, labels.output, shared=3)
    figure, (ax,) = panels()
    lines = ax.plot(grid, curves[:20].T, color=BLUE, alpha=0.45, linewidth=0.9)
    (mean,) = ax.plot(grid, curves.mean(axis=0), "--", color="black")
    ax.legend([lines[0], mean], [f"{len(lines)} runs", f"mean of {len(curves)}"])
    label(ax, along(ax.xaxis, labels), labels.output)
    return figure


def modes(grid: Array, shapes: Array, shares: Array, labels: Labels) -> Figure:
    """Maps of the leading modes, each with its share of the variance, and turned so that its largest value is red."""
    fields = {
        f"mode {k}: {share:.1%}": shape * np.sign(shape[np.abs(shape).argmax()])
        for k, (shape, share) in enumerate(zip(shapes, shares, strict=False), 1)
    }
    return maps(grid, labels, fields, labels.output, signed=len(fields))


def predictions(
    grid: Array, titles: list[str], true: Array, predicted: Array, band: tuple[Array, Array] | None, labels: Labels
) -> Figure:
    """The simulator against the surrogate for a few runs, with the errors and the band below."""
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
            top.fill_between(grid, band[0][k], band[1][k], color=RED, alpha=0.2, linewidth=0, label="band")
            bottom.fill_between(
                grid, band[0][k] - predicted[k], band[1][k] - predicted[k], color=RED, alpha=0.2, linewidth=0
            )
        label(top, "", "" if k else labels.output, title)
        label(bottom, along(bottom.xaxis, labels), "" if k else "simulator less surrogate")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def parity(titles: list[str], true: Array, predicted: Array, model: str, quantity: str) -> Figure:
    """A model's values (runs, places) against the simulator's."""
    figure, axes = panels(len(titles), width=0 if len(titles) > 1 else 5, height=3.6)
    for ax, title, x, y in zip(axes, titles, true.T, predicted.T, strict=True):
        ax.plot([x.min(), x.max()], [x.min(), x.max()], color=GREY, linewidth=1)
        ax.plot(x, y, "o", color=BLUE, markersize=3.5, alpha=0.7)
        label(ax, "simulator", model, title)
    figure.suptitle(text(quantity, 80), fontsize="medium")
    return figure


def deviation(grid: Array, true: Array, predicted: Array, labels: Labels) -> Figure:
    """Standard deviations of the simulator and of the surrogate over the same runs."""
    spreads = {"simulator": true.std(axis=0, ddof=1), "surrogate": predicted.std(axis=0, ddof=1)}
    if grid.ndim > 1:
        return maps(grid, labels, spreads, f"standard deviation of {labels.output}", shared=2)
    figure, (ax,) = panels()
    ax.plot(grid, spreads["simulator"], color="black", label="simulator")
    ax.plot(grid, spreads["surrogate"], "--", color=RED, label="surrogate")
    label(ax, along(ax.xaxis, labels), f"standard deviation of {labels.output}")
    ax.legend()
    return figure


def q2_along(grid: Array, curves: dict[str, Array], least: float, labels: Labels) -> Figure:
    """Q2 over the grid by each kind of held-out runs, with what lies below zero drawn at zero."""
    curves = {kind: np.maximum(values, 0) for kind, values in curves.items() if np.isfinite(values).any()}
    if grid.ndim > 1:
        return maps(grid, labels, curves, "Q2 [-]", shared=len(curves))
    figure, (ax,) = panels(width=8, height=3)
    for (kind, values), dashes in zip(curves.items(), ("-", "--"), strict=False):
        ax.plot(grid, values, dashes, marker="." * (len(grid) <= 60), label=kind)
    ax.axhspan(-0.03, least, color=GREY, alpha=0.2, linewidth=0, label="masked")
    ax.set_ylim(-0.03, 1.03)
    label(ax, along(ax.xaxis, labels), "Q2 [-]")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def correlation(
    rows: Array, columns: Array, values: Array, row_label: str | Labels, column_label: str | Labels
) -> Figure:
    """A correlation map, grey where it is not defined."""
    figure, (ax,) = panels(width=6, height=4.8)
    ax.set_facecolor(GREY)
    drawn = ax.pcolormesh(
        columns, rows, np.ma.masked_invalid(values), cmap="RdBu_r", vmin=-1, vmax=1, shading="nearest"
    )
    x, y = (
        one if isinstance(one, str) else along(axis, one)
        for axis, one in ((ax.xaxis, column_label), (ax.yaxis, row_label))
    )
    label(ax, x, y)
    figure.colorbar(drawn, label="correlation [-]")
    return figure
