"""A calibration in words: the printed summary, and the lines and rows that page.html.jinja shows.

Free inputs are calibrated, and fixed ones are known. An input is learned if its posterior differs clearly from its
prior. An experiment is a set of measurements of one quantity, at one setting of the fixed inputs. A discrepancy is a
smooth error of the simulator itself. `LEVELS` are the probabilities 5%, 50% and 95%.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import yaml

from bispectral._support.arrays import Array
from bispectral._support.text import counted, format_with_interval, listing
from bispectral.calibration._observations import Experiment
from bispectral.calibration._samples import NOT_CONVERGED, PosteriorSamples
from bispectral.calibration.report._forecast import LEVELS, Forecast
from bispectral.calibration.report._shape import Combination, separate_modes, tightest_combination
from bispectral.surrogate import ensemble_info_of

# More runs are advised if the surrogate's error is over this share of the noise. Below it, the error adds at most an
# eighth to their joint standard deviation.
_NOTABLE_ERROR = 0.5


def summary_text(posterior: PosteriorSamples, forecasts: Sequence[Forecast]) -> str:
    """Return the whole summary: the headline, the warnings and the results, one to a line."""
    warnings = (f"Warning: {line}" for line in warning_lines(posterior))
    return "\n".join([headline(posterior), *warnings, *result_lines(posterior, forecasts)])


def default_title(posterior: PosteriorSamples) -> str:
    """Return the title of a calibration that has no name, from the quantities that were measured."""
    quantities = dict.fromkeys(experiment.title for experiment in posterior._likelihood.experiments)
    return f"A calibration to {listing(quantities)}"


def settings_yaml(posterior: PosteriorSamples) -> str:
    """Return the seed, the fixed inputs and the priors as YAML: a record, which the command line cannot run."""
    prior = posterior._likelihood.prior
    values = {
        "seed": int(posterior._seed),
        "fixed": prior.fixed,
        "laws": {name: repr(prior.laws[name]) for name in prior.free},
    }
    return f"# The settings of a call of calibrate.\n{yaml.safe_dump(values, sort_keys=False, allow_unicode=True)}"


def input_label(posterior: PosteriorSamples, name: str) -> str:
    """Return what the user's file calls an input that the surrogate names x1, x2, ...; otherwise `name` itself."""
    model = posterior._likelihood.experiments[0].model
    # `labels.inputs` is empty unless the inputs were renamed.
    return dict(zip(model.input_names_, ensemble_info_of(model).labels.inputs, strict=False)).get(name, name)


def headline(posterior: PosteriorSamples) -> str:
    """Return the first line: how many inputs were learned and how well the sampler converged, or why it did not."""
    if not posterior.converged:
        return str(posterior._non_convergence)
    metrics = posterior.metrics
    n_free = len(posterior._likelihood.prior.free)
    informed = f"{len(posterior.learned)} of {n_free} inputs"
    if combination := _combination(posterior):
        others = f"{informed}, and most of all" if posterior.learned else "no input by itself, but"
        informed = f"{others} the combination {combination.formula}"
    count = int(metrics["n_observations"])
    return (
        f"{counted(count, 'observation')} inform{'s' * (count == 1)} {informed}. The "
        f"sampler converged: R-hat is at most {metrics['r_hat']:.3f}, and of {metrics['n_draws']:,.0f} draws about "
        f"{round(metrics['effective_draws'], -1):,.0f} or more are effective for each input."
    )


def _combination(posterior: PosteriorSamples) -> Combination | None:
    """Return the combination that the data fix, if there is one, in the names of the user's file."""
    return tightest_combination(posterior, lambda name: input_label(posterior, name))


def warning_lines(posterior: PosteriorSamples) -> list[str]:
    """Return the findings in words, apart from a failure to converge, which is the headline."""
    return [str(finding) for finding in posterior._findings if finding.kind != NOT_CONVERGED]


def result_lines(posterior: PosteriorSamples, forecasts: Sequence[Forecast]) -> Iterator[str]:
    """Yield the lines on the inputs, on the sizes of the errors and on the forecasts; none without convergence."""
    if posterior.converged:
        yield from _input_lines(posterior)
        yield from _error_lines(posterior)
        yield from _forecast_lines(forecasts)


def _input_lines(posterior: PosteriorSamples) -> Iterator[str]:
    """Yield a line each on the inputs that were learned, that keep their prior, and that differ between experiments."""
    prior = posterior._likelihood.prior
    learned = posterior.learned
    if learned:
        estimates = (f"{input_label(posterior, name)} {estimate_text(posterior, name)}" for name in learned)
        yield f"Learned, as the median and the 90% interval: {listing(estimates, 8)}."
    if combination := _combination(posterior):
        yield (
            f"The data fix {combination.formula} at {_median_and_interval(combination.draws)}, which is "
            f"{float(f'{combination.narrowing:.2g}'):,g} times narrower than under the prior."
        )
    if modes := list(separate_modes(posterior)):
        name, parts = modes[0]
        shares = (f"{_median_and_interval(part)} with {len(part) / len(posterior.samples):.0%}" for part in parts)
        also = (
            f" They also differ in {listing(input_label(posterior, other) for other, _ in modes[1:])}."
            if modes[1:]
            else ""
        )
        yield (
            f"The posterior has {'two' if len(parts) == 2 else len(parts)} separate modes, which its medians and "
            f"intervals span: {input_label(posterior, name)} is {', or '.join(shares)} of the draws.{also}"
        )
    if others := [input_label(posterior, name) for name in prior.free if name not in learned]:
        yield f"The data say next to nothing of these on their own, so they keep their prior: {listing(others, 8)}."
    if prior.by_experiment:
        yield f"Fixed for each experiment: {listing(prior.by_experiment)}. The samples have the values of the first."


def _error_lines(posterior: PosteriorSamples) -> Iterator[str]:
    """Yield a line for each measured quantity or observable, with the sizes of its errors and of the surrogate's.

    A further line advises more runs if the surrogate's error is notable beside the noise.
    """
    sizes: dict[tuple[int, str], list[Array]] = {}
    experiments, noise_over_error = {}, {}
    for experiment, deviations in posterior._deviations.items():
        sizes.setdefault((experiment.quantity, experiment.subject), []).append(deviations)
        experiments[experiment.quantity, experiment.subject] = experiment
    for key in sorted(sizes, key=lambda key: key[0]):
        surrogate_error, noise = np.sqrt((np.hstack(sizes[key]) ** 2).mean(axis=1))
        line = f"For {key[1]}, {_noise_text(posterior, experiments[key], noise)}"
        line += f", and the surrogate misses by about {surrogate_error:.2g}, which the posterior allows for."
        if surrogate_error > _NOTABLE_ERROR * noise:
            noise_over_error[experiments[key].title] = noise / surrogate_error
        yield line
    if noise_over_error:
        roughest = min(noise_over_error, key=noise_over_error.__getitem__)
        yield (
            f"More runs would sharpen the answer. With the surrogate of {roughest} and this calibration's samples, "
            "list them by: bispectral suggest SURROGATE --posterior SAMPLES -n 12 -o FILE"
        )
    sides = np.concatenate([experiment.noise.sides for experiment in posterior._likelihood.experiments])
    if sides.any():
        yield (
            f"Of the observations, {np.sum(sides < 0)} are known only to lie below a limit, and {np.sum(sides > 0)} "
            "above one."
        )


def _noise_text(posterior: PosteriorSamples, experiment: Experiment, size: float) -> str:
    """Return the model of an experiment's errors in words. `size` is the root mean square of its noise."""
    noise, inferred = experiment.noise, {}
    for (kind, quantity), scale in posterior._likelihood.inferred.items():
        if quantity == experiment.quantity:
            factor, sign = (100, "%") if kind in ("relative_noise", "correlated_share") else (1, "")
            unit = ""
            if kind in ("noise", "discrepancy") and ensemble_info_of(experiment.model).scaled:
                unit = " of each output's spread"
            low, median, high = (
                float(f"{one:.2g}") for one in factor * np.quantile(scale.at(posterior._draws.u), LEVELS)
            )
            inferred[kind] = f"{median:g}{sign} ({low:g} to {high:g}{sign}){unit}"
    parts = [f"the noise is inferred as {inferred['noise']}" if "noise" in inferred else f"the noise is {size:.2g}"]
    if noise.at(experiment.values) is not None:
        parts[0] += " in all" * bool(np.any(noise.relative))
        parts.append("as given")
    if "relative_noise" in inferred:
        parts.append(f"its relative part as {inferred['relative_noise']}")
    elif noise.relative is not None and noise.relative.any():
        parts.append(f"with a relative part of {100 * noise.relative.mean():.2g}%")
    if noise.correlation is not None:
        parts.append("with its covariance")
    if noise.length != 0:
        share = f" for {inferred['correlated_share']} of its variance" if "correlated_share" in inferred else ""
        parts.append(f"correlated over {inferred.get('correlation_length') or f'{noise.length:g}'}{share}")
    if noise.heavy_tails:
        parts.append("with heavy tails")
    if "discrepancy" in inferred:
        parts.append(f"the discrepancy as {inferred['discrepancy']}")
    return ", ".join(parts)


def _forecast_lines(forecasts: Sequence[Forecast]) -> Iterator[str]:
    """Yield a line for each observable of each forecast, with its interval and any chance of exceeding a threshold."""
    for number, forecast in enumerate(forecasts, 1):
        title = f"prediction {number}" if forecast.title == "output" and len(forecasts) > 1 else forecast.title
        for name, distribution in forecast.observables.items():
            line = f"Under the posterior, the {name} of {title} is {_median_and_interval(distribution.values)}"
            if name in forecast.exceedances:
                threshold, chance, low, high = forecast.exceedances[name]
                line += f"; the chance that it exceeds {threshold:g} is {format_with_interval(chance, low, high)}"
            yield f"{line}."


def estimate_text(posterior: PosteriorSamples, name: str) -> str:
    """Return an input's posterior median and 90% interval, or a category's three likeliest levels and their chances."""
    law = posterior._likelihood.prior.laws[name]
    draws = posterior._inputs[name]
    if law.name == "categorical":
        levels, counts = np.unique(draws, return_counts=True)
        likeliest = np.argsort(-counts)[:3]
        return " or ".join(f"{law._as_written(levels[k])} ({counts[k] / len(draws):.0%})" for k in likeliest)
    if law._is_discrete:
        low, median, high = np.quantile(draws, LEVELS, method="nearest")
        return f"{median:g} ({low:g} to {high:g})"
    return _median_and_interval(draws)


def _median_and_interval(draws: Array) -> str:
    """Return the median and the 90% interval of the draws, to as many digits as the interval supports."""
    low, median, high = np.quantile(draws, LEVELS)
    return format_with_interval(median, low, high, parts=10)  # the interval spans ten or more of the last digit


def input_rows(posterior: PosteriorSamples) -> Iterator[dict[str, Any]]:
    """Yield the rows of posterior.csv, one for each input: the best learned first, and the fixed ones last."""
    prior = posterior._likelihood.prior
    states = dict.fromkeys(posterior.learned, "yes")
    states |= {name: "no" for name in prior.free if name not in states}
    states |= dict.fromkeys(prior.fixed, "fixed")
    for name, state in states.items():
        draws = posterior._inputs[name]
        column = posterior.names.index(name)
        low, median, high = np.quantile(draws, LEVELS)
        statistics = {
            "mean": posterior.mean[column],
            "std": posterior.std[column],
            "q05": low,
            "median": median,
            "q95": high,
            "std_over_prior": std_over_prior(posterior, name),
        }
        if prior.laws[name].name == "categorical" or name in prior.by_experiment:  # these have no one number
            statistics = dict.fromkeys(statistics, np.nan)
        yield {
            "input": name,
            "learned": state,
            "prior": repr(prior.laws[name]),
            **statistics,
            "r_hat": posterior.r_hat[column],
            "effective_draws": posterior.effective_draws[column],
        }


def std_over_prior(posterior: PosteriorSamples, name: str) -> float:
    """Return an input's posterior standard deviation over its prior's, or NaN if the prior's is zero."""
    return posterior._inputs[name].std() / (posterior._prior_inputs[name].std() or np.nan)
