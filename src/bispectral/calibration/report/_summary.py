"""A calibration in words."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import yaml

from bispectral._support.arrays import Array
from bispectral._support.text import listing, supported
from bispectral.calibration._observations import labels_of
from bispectral.calibration._samples import NOT_CONVERGED, PosteriorSamples
from bispectral.calibration.report._forecast import LEVELS, Forecast
from bispectral.surrogate import (
    ensemble_info_of,
)


def text(posterior: PosteriorSamples, forecasts: Sequence[Forecast]) -> str:
    """The whole summary."""
    warnings = (f"Warning: {line}" for line in doubts(posterior))
    return "\n".join([headline(posterior), *warnings, *findings(posterior, forecasts)])


def title(posterior: PosteriorSamples) -> str:
    """What a calibration that has no name is called."""
    return f"A calibration to {listing(dict.fromkeys(one.title for one in posterior._likelihood.experiments))}"


def settings(posterior: PosteriorSamples) -> str:
    """As YAML. It is a record, and no config for the command line."""
    prior = posterior._likelihood.prior
    values = {
        "seed": int(posterior._seed),
        "fixed": prior.fixed,
        "laws": {name: repr(prior.laws[name]) for name in prior.free},
    }
    return f"# The settings of a call of calibrate.\n{yaml.safe_dump(values, sort_keys=False, allow_unicode=True)}"


def called(posterior: PosteriorSamples, name: str) -> str:
    """What the user's file calls an input that is named x1, x2, ..."""
    model = posterior._likelihood.experiments[0].model
    return dict(zip(model.input_names_, labels_of(model).inputs, strict=False)).get(name, name)


def headline(posterior: PosteriorSamples) -> str:
    """What was learned, unless the sampler failed."""
    if not posterior.converged:
        return posterior._why_not
    metrics, free = posterior.metrics, len(posterior._likelihood.prior.free)
    return (
        f"{metrics['n_observations']:,.0f} observations inform {len(posterior.learned)} of {free} inputs. The sampler "
        f"converged: R-hat is at most {metrics['r_hat']:.3f}, and of {metrics['n_draws']:,.0f} draws about "
        f"{round(metrics['effective_draws'], -1):,.0f} or more are effective for each input."
    )


def doubts(posterior: PosteriorSamples) -> list[str]:
    """The warnings, less the one that is the headline."""
    return [str(finding) for finding in posterior._findings if finding.kind != NOT_CONVERGED]


def findings(posterior: PosteriorSamples, forecasts: Sequence[Forecast]) -> Iterator[str]:
    """The inputs, the sizes of the errors, and the forecasts."""
    if not posterior.converged:
        return
    prior, learned = posterior._likelihood.prior, posterior.learned
    if learned:
        values = (f"{called(posterior, name)} {in_words(posterior, name, posterior._inputs[name])}" for name in learned)
        yield f"Learned, as the median and the 90% interval: {listing(values, 8)}."
    if others := [called(posterior, name) for name in prior.free if name not in learned]:
        yield f"The data say next to nothing of these on their own, so they keep their prior: {listing(others, 8)}."
    if prior.by_experiment:
        yield f"Fixed for each experiment: {listing(prior.by_experiment)}. The samples have the values of the first."
    yield from _errors(posterior)
    for k, forecast in enumerate(forecasts, 1):
        called_so = f"prediction {k}" if forecast.title == "output" and len(forecasts) > 1 else forecast.title
        for name, found in forecast.observables.items():
            line = f"Under the posterior, the {name} of {called_so} is {_central(found.values)}"
            if name in forecast.chances:
                threshold, *chance = forecast.chances[name]
                line += f"; the chance that it exceeds {threshold:g} is {supported(*chance)}"
            yield f"{line}."


def _errors(posterior: PosteriorSamples) -> Iterator[str]:
    """Of each quantity, as root mean squares over its observations."""
    likelihood, u = posterior._likelihood, posterior._draws.u
    squares: dict[int, list[Array]] = {}
    for group in likelihood.groups:
        misses = (group.axes**2 @ (group.variances - group.floor) + group.floor) * np.median(
            group.misses.deviation(u)
        ) ** 2
        both = np.array([misses, np.full(len(misses), np.median(group.noise.deviation(u)) ** 2)]) * group.units**2
        ends = np.cumsum([len(one.values) for one in group.experiments])[:-1]
        for one, own in zip(group.experiments, np.split(both, ends, axis=1), strict=True):
            squares.setdefault(one.quantity, []).append(own)
    for quantity, one in {one.quantity: one for one in likelihood.experiments}.items():
        misses, noise = np.sqrt(np.maximum(np.hstack(squares[quantity]).mean(axis=1), 0))
        scaled = " of each output's spread" * bool(ensemble_info_of(one.model).scaled)
        sizes = {
            kind: "{1:.2g} ({0:.2g} to {2:.2g})".format(*np.quantile(size.deviation(u), LEVELS)) + scaled
            for (kind, k), size in likelihood.inferred.items()
            if k == quantity
        }
        line = f"For {one.title}, the noise is " + (
            f"inferred as {sizes['noise']}" if "noise" in sizes else f"{noise:.2g}, as given"
        )
        line += f", the discrepancy as {sizes['discrepancy']}" if "discrepancy" in sizes else ""
        advice = " More runs would sharpen the answer: `bispectral suggest --posterior`." * bool(misses > noise / 2)
        yield f"{line}, and the surrogate misses by about {misses:.2g}, which the posterior allows for.{advice}"


def in_words(posterior: PosteriorSamples, name: str, values: Array) -> str:
    """The median and the 90% interval of draws of an input; or a category's likeliest levels."""
    law = posterior._likelihood.prior.laws[name]
    if law._is_discrete and law.name != "categorical":
        return "{1:g} ({0:g} to {2:g})".format(*np.quantile(values, LEVELS, method="nearest"))
    if law.name != "categorical":
        return _central(values)
    levels, counts = np.unique(values, return_counts=True)
    return " or ".join(f"{law._as_written(levels[k])} ({counts[k] / len(values):.0%})" for k in np.argsort(-counts)[:3])


def _central(values: Array) -> str:
    low, middle, high = np.quantile(values, LEVELS)
    return supported(middle, low, high, parts=10)


def rows(posterior: PosteriorSamples) -> Iterator[dict[str, Any]]:
    """One for each input, the best learned first and the fixed last."""
    prior, learned = posterior._likelihood.prior, posterior.learned
    for name in (*learned, *(name for name in prior.free if name not in learned), *prior.fixed):
        after, before, column = posterior._inputs[name], posterior._before[name], posterior.names.index(name)
        state = "yes" if name in learned else "no" if name in prior.free else "fixed"
        numbers = [posterior.mean[column], posterior.std[column], *np.quantile(after, LEVELS)]
        numbers += [after.std() / (before.std() or np.nan), posterior.r_hat[column], posterior.effective_draws[column]]
        unset = prior.laws[name].name == "categorical" or name in prior.by_experiment
        yield {"input": name, "learned": state, "prior": repr(prior.laws[name])} | dict(
            zip(COLUMNS, [np.nan] * 6 + numbers[6:] if unset else numbers, strict=True)
        )


COLUMNS = ("mean", "std", "q05", "median", "q95", "std_over_prior", "r_hat", "effective_draws")
