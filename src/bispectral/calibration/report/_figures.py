"""The figures of a calibration: which are drawn, and those of the inputs. `_curve_figures.py` has the others.

Free inputs are those that were calibrated. One is learned if its posterior differs clearly from its prior, and the best
learned has the greatest Kullback-Leibler divergence. An experiment is a set of measurements of one quantity, at one
setting of the known inputs. A forecast is a surrogate's prediction under the posterior.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy
from matplotlib.figure import Figure

from bispectral._inputs import Law
from bispectral._report import BLUE, GREY, panels, set_labels, short_name
from bispectral._support.arrays import Array
from bispectral.calibration._samples import PosteriorSamples
from bispectral.calibration.report._curve_figures import field_figure, fit_figure, forecast_figure
from bispectral.calibration.report._field import FIELD_NAMES, field_bands
from bispectral.calibration.report._forecast import Forecast
from bispectral.calibration.report._summary import input_label, std_over_prior

# What keeps the report legible: the most measured quantities, and the most forecasts, that get a figure each; the most
# inputs with a histogram; the most panels of pairs or of experiments; and the most labelled ticks on an axis of inputs.
MOST_QUANTITIES = 12
_MOST_INPUTS = 12
_MOST_PANELS = 6
_MOST_TICKS = 20
# Pairs are sought among so many of the best learned inputs, since the data tie those most.
_PAIRED_INPUTS = 8
# A discrete input with more levels than this gets a histogram, since its bars would have no room for their labels.
_MOST_BARS = 12
# A positive input gets a logarithmic axis if its prior's 90% interval spans over this factor. A linear one would crowd
# most draws into the first bin.
_LOG_AXIS_RATIO = 50
# The axis closes in on a posterior that is this many times narrower than the prior, and would else look like a line.
_ZOOM_RATIO = 30


def figures(posterior: PosteriorSamples, forecasts: Sequence[Forecast]) -> Iterator[tuple[str, Figure, str]]:
    """Yield the name, the figure and the caption of each figure.

    If the sampler did not converge, the measurements are drawn over the prior alone, and the inputs get no figures.
    """
    n_free = len(posterior._likelihood.prior.free)
    if posterior.converged:
        yield "marginals", _marginals(posterior), "Each input before and after the data, the best learned first."
        if n_free > 1:
            yield "pairs", _pairs(posterior), "The pairs that the data tie most closely, with their rank correlation."

    caption = "The observations, with bars of two standard deviations, and the surrogate's 90% bands."
    if posterior.converged:
        caption += " Below are the residuals: each observation less the posterior's median."
    by_quantity = itertools.groupby(posterior._likelihood.experiments, lambda experiment: experiment.quantity)
    for quantity, experiments in itertools.islice(by_quantity, MOST_QUANTITIES):
        yield f"fit_{quantity + 1}", fit_figure(posterior, list(experiments)[:_MOST_PANELS]), caption

    if posterior.converged:
        if n_free > _MOST_INPUTS:
            caption = "How much of each input's spread is left. Near one, it keeps its prior."
            yield "learned", _spread_left(posterior), caption
        for name, field in zip(FIELD_NAMES, field_bands(posterior), strict=False):
            yield name, field_figure(field), "The inferred field, with its 90% band at each place."
    for number, forecast in enumerate(forecasts[:MOST_QUANTITIES], 1):
        caption = "A prediction. The posterior's band includes the surrogate's error."
        yield f"prediction_{number}", forecast_figure(forecast), caption


def _grid_of_panels(count: int, columns: int, height: float = 2.3) -> tuple[Figure, list[Any]]:
    """Return a figure with `count` panels in rows of at most `columns`, and its axes. The spare ones are hidden."""
    columns = min(count, columns)
    figure, axes = panels(columns, math.ceil(count / columns), height=height, width=min(10, 1 + 3.3 * columns))
    for ax in axes[count:]:
        ax.set_visible(False)
    return figure, axes


def _marginals(posterior: PosteriorSamples) -> Figure:
    """Return a figure with the prior and the posterior of each of the best learned inputs."""
    shown = list(posterior._divergences)[:_MOST_INPUTS]
    if len(shown) == 4:
        columns = 2
    elif len(shown) < 10:
        columns = 3
    else:
        columns = 4
    figure, axes = _grid_of_panels(len(shown), columns)
    for ax, key in zip(axes, shown, strict=False):
        _draw_marginal(ax, posterior._likelihood.prior.laws[key], posterior._prior_inputs[key], posterior._inputs[key])
        set_labels(ax, input_label(posterior, key), "")
        ax.set_title("learned" if key in posterior.learned else "keeps its prior", fontsize="small")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _draw_marginal(ax: Any, law: Law, prior: Array, posterior: Array) -> None:
    """Draw an input's `prior` and `posterior` draws: as bars for a few levels, and else as histograms.

    A positive input that spans decades gets a logarithmic axis. A linear axis closes in on a very narrow posterior.
    """
    levels = np.union1d(prior, posterior)
    if law._is_discrete and len(levels) <= _MOST_BARS:
        for draws, shift, colour, legend in ((prior, -0.2, GREY, "prior"), (posterior, 0.2, BLUE, "posterior")):
            shares = (draws[:, None] == levels).mean(axis=0)
            ax.bar(np.arange(len(levels)) + shift, shares, 0.4, color=colour, label=legend)
        ax.set_xticks(range(len(levels)), [short_name(str(law._as_written(level))) for level in levels])
    elif law.name == "loguniform" or (
        prior.min() > 0 and np.quantile(prior, 0.95) > _LOG_AXIS_RATIO * np.quantile(prior, 0.05)
    ):
        for draws, colour, legend in ((prior, GREY, "prior"), (posterior, BLUE, "posterior")):
            heights, edges = np.histogram(np.log(draws), 24, density=True)
            ax.stairs(heights, np.exp(edges), fill=True, color=colour, alpha=0.6, label=legend)
        ax.set(xscale="log", yticks=[])
        # Over a decade or two, matplotlib's own labels would run together.
        ticks = [float(f"{tick:.2g}") for tick in np.geomspace(prior.min(), prior.max(), 3)]
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.minorticks_off()
    else:
        ax.hist(prior, 16, density=True, color=GREY, alpha=0.5, label="prior")
        ax.hist(posterior, 30, density=True, color=BLUE, alpha=0.8, label="posterior")
        ax.set_yticks([])
        if posterior.std() < prior.std() / _ZOOM_RATIO:
            ax.set_xlim(np.quantile(posterior, [0, 1]) + np.ptp(posterior) * np.array([-1, 1]))


def _pairs(posterior: PosteriorSamples) -> Figure:
    """Return scatter plots of the posterior, for the pairs of leading inputs with the greatest rank correlation."""
    leading = list(posterior._divergences)[:_PAIRED_INPUTS]
    draws = [posterior._inputs[key] for key in leading]
    with np.errstate(invalid="ignore", divide="ignore"):  # draws that are all equal have no correlation
        correlation = np.nan_to_num(np.corrcoef(scipy.stats.rankdata(draws, axis=1)))
    pairs = sorted(itertools.combinations(range(len(leading)), 2), key=lambda pair: -abs(correlation[pair]))
    pairs = pairs[:_MOST_PANELS]
    figure, axes = _grid_of_panels(len(pairs), columns=3, height=3)
    for ax, (i, j) in zip(axes, pairs, strict=False):
        ax.scatter(draws[i], draws[j], s=5, color=BLUE, alpha=0.35, linewidths=0)
        set_labels(
            ax, input_label(posterior, leading[i]), input_label(posterior, leading[j]), f"{correlation[i, j]:+.2f}"
        )
    return figure


def _spread_left(posterior: PosteriorSamples) -> Figure:
    """Return a bar chart of every free input's posterior standard deviation over its prior's."""
    free = posterior._likelihood.prior.free
    figure, (ax,) = panels(width=10, height=3)
    ratios = [std_over_prior(posterior, key) for key in free]
    ax.bar(range(len(free)), ratios, color=[BLUE if key in posterior.learned else GREY for key in free])
    ticks = range(0, len(free), math.ceil(len(free) / _MOST_TICKS))
    ax.set_xticks(ticks, [short_name(input_label(posterior, free[k])) for k in ticks], rotation=45, ha="right")
    ax.axhline(1, color="k", linewidth=0.7)
    set_labels(ax, "input; the learned ones are blue", "posterior over prior spread [-]")
    return figure
