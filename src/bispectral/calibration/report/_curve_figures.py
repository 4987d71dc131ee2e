"""The figures of a calibration that show bands: over the measurements, of an inferred field, and of a forecast.

A band is an array (3, points) of the 5% quantile, the median and the 95% quantile. The prior's is grey, and the
posterior's blue. An experiment is a set of measurements of one quantity, at one setting of the fixed inputs.

Places are coordinates on a grid. A forecast is a surrogate's prediction under the prior and the posterior, and its
observables are numbers read off each curve, such as the peak.
"""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bispectral._report import BLUE, GREY, RED, label_grid_axis, maps, panels, set_labels, wrapped_label
from bispectral._support.arrays import Array
from bispectral._support.labels import Labels
from bispectral.calibration._observations import Experiment
from bispectral.calibration._samples import PosteriorSamples
from bispectral.calibration.report._field import FieldBands
from bispectral.calibration.report._forecast import LEVELS, Forecast
from bispectral.surrogate import BispectralSurrogate, ensemble_info_of

_LEVEL_NAMES = ("5%", "median", "95%")
# The bands over the measurements are from at most so many curves, which is enough for a drawing.
_MOST_CURVES = 400
# From the first number of measurements on, their markers are small, since they would overlap. From the second on, they
# are also faint and lie behind the bands, which they would hide.
_MANY_MARKERS = 40
_CROWDED_MARKERS = 100
# The observables that have room for a histogram beside a forecast's curves.
_MOST_OBSERVABLES = 2


def fit_figure(posterior: PosteriorSamples, experiments: list[Experiment]) -> Figure:
    """Return a figure of the experiments of one quantity: a panel each, with the measurements over the bands.

    If the sampler converged, each has a lower panel of its residuals. If not, only the prior's band is drawn.
    """
    count = len(experiments)
    columns = 2 if count == 4 else min(count, 3)  # four panels make a square
    rows = math.ceil(count / columns)
    height_ratios = [2, 1] if posterior.converged else [2]
    stack = len(height_ratios)  # the panels of one experiment
    height = 3.4 - 0.9 * (stack - 1)  # inches for each row of panels, on average
    figure, axes = panels(columns, stack * rows, height=height, height_ratios=height_ratios * rows)
    for k in range(columns * rows):
        row, column = divmod(k, columns)
        stacked_axes = [axes[(row * stack + level) * columns + column] for level in range(stack)]
        if k < count:
            title = _setting_text(posterior, experiments[k]) if count > 1 else ""
            _draw_experiment(stacked_axes, posterior, experiments[k], title)
        else:
            for ax in stacked_axes:
                ax.set_visible(False)
    legend = {text: handle for ax in axes for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_experiment(axes: list[Any], posterior: PosteriorSamples, experiment: Experiment, title: str) -> None:
    """Draw the measurements over the bands in `axes[0]`, and after convergence the residuals in `axes[1]`.

    On a grid of several dimensions, or of an observable, the measurements go by their number, with a band for each.
    """
    model = experiment.model
    has_one_axis = model.grid_.ndim == 1 and experiment.observable is None
    positions = experiment.places if has_one_axis else experiment.numbers + 1

    def band(inputs: dict[str, Array]) -> Array:
        """Return the band under these draws: along the grid, or of each measurement."""
        predict = experiment.curves if has_one_axis else experiment.predict
        return np.nanquantile(predict(_thinned(inputs)), LEVELS, axis=0)

    bands = band(posterior._prior_inputs), band(posterior._inputs) if posterior.converged else None
    _draw_bands(axes[0], model.grid_ if has_one_axis else positions, *bands, has_one_axis and _is_line(model))
    set_labels(axes[0], "", experiment.subject, title)

    bars = 2 * posterior._deviations[experiment][1]  # error bars of two standard deviations
    if not posterior.converged and experiment.noise.at(experiment.values) is None:
        bars = 0 * bars
    _draw_values(axes[0], positions, experiment.values, bars, experiment.noise.sides)
    if posterior.converged:
        residuals = experiment.values - np.median(experiment.predict(_thinned(posterior._inputs)), axis=0)
        # A limit has a residual only if the prediction breaks it.
        shown = experiment.noise.sides * residuals >= 0
        _draw_values(axes[1], positions[shown], residuals[shown], bars[shown], experiment.noise.sides[shown])
        axes[1].axhline(0, color=BLUE, linewidth=1)
        axes[1].set_ylabel("residual")
    for outlier in posterior._left_out:
        own, row = outlier.experiment, outlier.row
        if own.source is experiment.source and (own.fixed, own.observable) == (experiment.fixed, experiment.observable):
            # A wild value is drawn at the edge, so that it does not flatten the others.
            value = np.clip(own.values[row], *axes[0].get_ylim())
            place = own.places[row] if has_one_axis else own.numbers[row] + 1
            axes[0].plot(place, value, "x", color="black", clip_on=False, scaley=False, label="left out")
    axes[-1].set_xlim(axes[0].get_xlim())
    axis_title = "observation"
    if has_one_axis:
        for ax in axes:
            axis_title = _set_grid_axis(ax, model)
    else:
        for ax in axes:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes[-1].set_xlabel(wrapped_label(axis_title))


def _thinned(inputs: dict[str, Array]) -> dict[str, Array]:
    """Return at most `_MOST_CURVES` evenly spaced draws of the inputs."""
    return {key: column[:: len(column) // _MOST_CURVES + 1] for key, column in inputs.items()}


def _draw_values(ax: Any, positions: Array, values: Array, bars: Array, sides: Array) -> None:
    """Draw the measured values with their bars, and each limit as a triangle that points to where the truth lies."""
    style = _marker_style(len(positions))
    if (rows := sides == 0).any():
        ax.errorbar(positions[rows], values[rows], bars[rows], label="observed", **style)
    for side, marker, legend in ((-1, "v", "below this"), (1, "^", "above this")):
        if (rows := sides == side).any():
            ax.plot(positions[rows], values[rows], marker, color=RED, fillstyle="none", markersize=5, label=legend)


def _marker_style(count: int) -> dict[str, Any]:
    """Return the options of `errorbar` for so many measurements."""
    style = {"fmt": "o", "color": RED, "markersize": 4, "elinewidth": 0.7}
    if count >= _MANY_MARKERS:
        style["markersize"] = 1.5
    if count >= _CROWDED_MARKERS:
        style |= {"elinewidth": 0.2, "zorder": 0.5, "alpha": 0.5}
    return style


def _setting_text(posterior: PosteriorSamples, experiment: Experiment) -> str:
    """Return the fixed inputs that set this experiment apart from the others, such as "mass = 2, radius = 0.1"."""
    laws = dict(zip(experiment.model.input_names_, experiment.model.laws_, strict=True))
    return ", ".join(
        f"{key} = {laws[key]._as_written(value)}"
        for key, value in experiment.fixed.items()
        if key in posterior._likelihood.prior.by_experiment
    )


def field_figure(field: FieldBands) -> Figure:
    """Return a figure of an inferred field: its bands along a line, or a map of each of the posterior's quantiles."""
    if field.places.ndim > 1:
        quantiles = dict(zip(_LEVEL_NAMES, field.posterior_band, strict=True))
        return maps(field.places, field.labels, quantiles, field.title, shared=3)
    figure, (ax,) = panels()
    _draw_bands(ax, field.places, field.prior_band, field.posterior_band, connected=True)
    set_labels(ax, "".join(field.labels.axes) or "cell", field.title)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def forecast_figure(forecast: Forecast) -> Figure:
    """Return a figure of a forecast's bands, beside histograms of its first observables.

    On a grid of several dimensions, it has a map of each of the posterior's quantiles instead.
    """
    model = forecast.model
    labels = ensemble_info_of(model).labels
    if model.grid_.ndim > 1:
        quantiles = dict(zip(_LEVEL_NAMES, forecast.posterior_band, strict=True))
        return maps(model.grid_, labels, quantiles, labels.output, shared=3)
    shown = list(forecast.observables.items())[:_MOST_OBSERVABLES]
    figure, axes = panels(1 + len(shown))
    _draw_bands(axes[0], model.grid_, forecast.prior_band, forecast.posterior_band, _is_line(model))
    set_labels(axes[0], _set_grid_axis(axes[0], model), labels.output)
    for ax, (observable, distribution) in zip(axes[1:], shown, strict=True):
        ax.hist(distribution.values, 30, density=True, color=BLUE, alpha=0.8)
        ax.set_yticks([])
        if observable in forecast.exceedances:
            ax.axvline(forecast.exceedances[observable].threshold, color=RED, label="threshold")
        set_labels(ax, observable, "")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_bands(ax: Any, grid: Array, prior_band: Array, posterior_band: Array | None, connected: bool) -> None:
    """Draw the bands with their medians: as filled areas if the points are `connected`, and else as a bar at each."""
    order = np.argsort(grid, kind="stable")
    for band, colour, legend in ((prior_band, GREY, "prior"), (posterior_band, BLUE, "posterior")):
        if band is None:
            continue
        low, median, high = band
        if connected:
            ax.fill_between(grid[order], low[order], high[order], color=colour, alpha=0.35, linewidth=0, label=legend)
            ax.plot(grid[order], median[order], color=colour, linewidth=1)
        else:
            ax.vlines(grid, low, high, color=colour, alpha=0.5, linewidth=min(12, 200 / len(grid)), label=legend)
            ax.plot(grid, median, "_", color=colour)


def _set_grid_axis(ax: Any, model: BispectralSurrogate) -> str:
    """Put the grid's dates or names on the x axis, and return its title. A scalar output gets no ticks and no title."""
    if len(model.grid_) > 1:
        return label_grid_axis(ax.xaxis, ensemble_info_of(model).labels)
    ax.set_xticks([])
    return ""


def _is_line(model: BispectralSurrogate) -> bool:
    """True if the surrogate's output is a curve, and neither a scalar, a map, nor named outputs without a grid."""
    labels = ensemble_info_of(model).labels
    has_named_outputs = bool(labels.points) and labels.grid == Labels.grid
    return model.grid_.ndim == 1 and len(model.grid_) > 1 and not has_named_outputs
