"""The figures of a goal. Each function yields a figure with its caption. `progress` has each metric by batch."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bispectral._report import BLUE, GREY, RED, label_grid_axis, panels, set_labels, short_name
from bispectral.ensemble import Ensemble

Progress = Mapping[str, Sequence[float]]
_MOST_CURVES, _MOST_INPUTS = 100, 10


def chance_figures(
    runs: Ensemble, failures: list[int], scores: np.ndarray, progress: Progress
) -> Iterator[tuple[Any, str]]:
    """Yield the chance by the runs made; and the curves and the normal `scores` of the runs in the rows `failures`."""
    figure, (ax,) = panels()
    chance, low, high = (np.array(progress[key]) for key in ("chance", "chance_low", "chance_high"))
    if (chance > 0).any():
        floor = min(chance[chance > 0][-1], high[chance > 0][-1]) / 1000
        ax.fill_between(progress["runs"], low.clip(floor), high.clip(floor), color=BLUE, alpha=0.3, linewidth=0)
        ax.semilogy(progress["runs"], np.where(chance > floor, chance, np.nan), "o-", color=BLUE, markersize=3)
        set_labels(ax, "runs", "chance")
        yield (
            figure,
            "The chance and its 95% interval after each batch. Until the importance sample starts, both are the "
            "emulator's.",
        )
    if not failures:
        return
    has_curves = runs.grid.ndim == 1 and len(runs.grid) > 1
    figure, axes = panels(1 + has_curves)
    leading = np.argsort(-np.abs(scores[failures]).mean(axis=0))[:_MOST_INPUTS][::-1]
    axes[0].plot(scores[failures][:, leading].T, range(len(leading)), "o", color=RED, alpha=0.4, markersize=4)
    axes[0].axvline(0, color=GREY, linewidth=1)
    axes[0].set_yticks(range(len(leading)), [short_name(runs.input_names[j]) for j in leading])
    set_labels(axes[0], "standard deviations from the median", "")
    if has_curves:
        _draw_curves(axes[1], runs, failures)
    yield (
        figure,
        "The likeliest runs that pass the threshold, in red: their most unusual inputs, and any curves over those of "
        "drawn runs.",
    )


def optimum_figures(runs: Ensemble, best: list[int], name: str, progress: Progress) -> Iterator[tuple[Any, str]]:
    """Yield the objective by the runs made, beside the curves of the runs in the rows `best`."""
    has_curves = runs.grid.ndim == 1 and len(runs.grid) > 1
    figure, axes = panels(1 + has_curves)
    axes[0].plot(progress["runs"], progress["optimum"], "o-", color=BLUE, markersize=3)
    set_labels(axes[0], "runs", name)
    if has_curves:
        _draw_curves(axes[1], runs, best)
    yield figure, "The best value after each batch, and in red any curves at the best design, over those of drawn runs."


def _draw_curves(ax: Any, runs: Ensemble, rows: list[int]) -> None:
    """Draw the curves in these rows over those of the drawn runs."""
    ax.plot(runs.grid, runs.Y[~runs.chosen][:_MOST_CURVES].T, color=GREY, linewidth=0.6)
    if rows:
        ax.plot(runs.grid, runs.Y[rows].T, color=RED, linewidth=1.5 if len(rows) == 1 else 0.7)
    set_labels(ax, label_grid_axis(ax.xaxis, runs.labels), runs.labels.output)
