"""The checks of a calibration against the ranges of the surrogate's runs. Each yields a `Finding` for every doubt.

An experiment is a set of measurements of one quantity, at one setting of the fixed inputs. The discrepancy is a smooth
error of the simulator itself. Draws of the inputs come as one column for each input's name.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.findings import Finding
from bispectral._support.text import listing
from bispectral.calibration._likelihood import Doubt
from bispectral.calibration._observations import Experiment, input_table, one_per_quantity
from bispectral.calibration._prior import Prior
from bispectral.surrogate import domain_of, evidence_of, familiarity_test

# The data are far from the prior if the nearest prediction is off by more than so many of the predictions' standard
# deviations, plus so many of the noise and discrepancy. Lower values would flag data from the tails of the prior.
_FAR_IN_SPREADS = 1.5
_FAR_IN_NOISES = 2
# Data that are this many times the typical prediction are likely in another unit, and so is their noise, which then
# excuses no distance.
_TOO_LARGE_RATIO = 30
# Data this many times smaller than every prediction are likely in another unit too. Their distance cannot show that.
_TOO_SMALL_RATIO = 10
# A conversion factor is suggested if data and predictions differ by a number of decades in this range. 0.7 is a factor
# of five. Over 99 comes only from data or predictions that are zero.
_SUGGESTED_DECADES = (0.7, 99)
# The median of fewer differences between neighbours says too little of the noise.
_LEAST_VALUES_FOR_SCATTER = 9

# The edge of an input is this share of its training range, or of its prior if that is narrower.
_EDGE = 0.03
# A posterior piles up if it has over this share at an edge, and so many times the prior's share. Lower values would
# flag a truth that merely lies near the edge.
_PILE_SHARE = 0.3
_PILE_OVER_PRIOR = 3
# Draws press on a bound if their mean distance from it is under so many of their standard deviations. That is 1.32 if
# the likelihood peaks at the bound, 1.18 if one deviation beyond it, and 1 if far beyond.
_PRESSED = 1.2
# A long tail lowers that ratio too, so the same is asked of the median over the quartiles' span: 0.81, 0.71 and 0.63.
_PRESSED_QUARTILES = 0.74
# These quantiles of the posterior must lie in the training range. Its tails may pass it, as they do under any prior
# without bounds.
_QUANTILES_IN_RANGE = (0.2, 0.8)
_FAMILIARITY_DRAWS = 40
# Away from the runs, the surrogate's error is taken to grow as the square of the distance. A simulator tends to fail
# where it changes fast, so there it may also act as if each input were off by this share of that distance.
_SHIFT_WHERE_RUNS_FAIL = 0.3


def check_surrogates(experiments: Sequence[Experiment]) -> Iterator[Finding]:
    """Yield a finding for a surrogate without held-out runs, and for fixed inputs outside its training range."""
    for experiment in experiments:
        model = experiment.model
        if not evidence_of(model).held_out:
            yield Finding(
                "no_held_out_runs",
                "The surrogate of {quantity} has no held-out runs, so its own error is left out and the posterior is "
                "too narrow.",
                "Fit it again, with validation_folds of 2 or more.",
                {"quantity": experiment.title},
            )
        domain = domain_of(model)
        # Free inputs are put at the low end of their range, so that only fixed ones can be outside it.
        X = input_table(model, dict(zip(domain.names, domain.low, strict=True)) | experiment.fixed)
        if outside := domain.extrapolations(X, model.screening_.kept).values():
            yield Finding(
                "fixed_input_out_of_range",
                "A fixed input is outside the training range, where no error is known: {inputs}.",
                facts={"inputs": listing(outside, 3)},
            )


def check_prior_predictions(experiments: Sequence[Experiment], prior_predictions: Sequence[Array]) -> Iterator[Finding]:
    """Yield a finding for each quantity whose measurements lie far from every prediction under the prior.

    `prior_predictions` has an array (draws, values) for each experiment.
    """
    for quantity in one_per_quantity(experiments):
        members = [k for k, experiment in enumerate(experiments) if experiment.quantity == quantity]
        predictions = np.hstack([prior_predictions[k] for k in members])
        if finding := _prior_data_conflict([experiments[k] for k in members], predictions):
            yield finding


def _prior_data_conflict(experiments: Sequence[Experiment], predictions: Array) -> Finding | None:
    """Return a finding if the measurements of one quantity are far from all its `predictions` (draws, values).

    Measurements that are far smaller than every prediction count too. Otherwise return None.
    """
    units = np.concatenate([experiment.units for experiment in experiments])
    values = np.concatenate([experiment.values for experiment in experiments]) / units
    predictions = predictions / units
    spread = np.sqrt(predictions.var(axis=0).mean())
    # A prediction that lies beyond a limit agrees with it.
    sides = np.concatenate([experiment.noise.sides for experiment in experiments])
    predictions = np.where(sides * (predictions - values) > 0, values, predictions)
    given_noise = [given for one in experiments if (given := one.noise.at(one.values)) is not None]
    if given_noise:
        noise_variance = np.mean((np.concatenate(given_noise) / units) ** 2)
        noise = np.sqrt(noise_variance)
    else:
        # The scatter between neighbours stands in for the noise, which cannot explain a gap that all the values share.
        noise_variance = 0.0
        noise = _noise_from_differences(values - predictions.mean(axis=0))
    discrepancy = experiments[0].source.discrepancy
    given_discrepancy = 0.0 if isinstance(discrepancy, bool) else discrepancy  # True means inferred: no size yet

    # All of these are root mean squares over the values. Under heavy tails, a few wild ones say nothing.
    squares = (predictions - values) ** 2
    distance = np.sqrt((np.median if experiments[0].noise.heavy_tails else np.mean)(squares, axis=1).min())
    magnitudes = np.sqrt((predictions**2).mean(axis=1))
    ratio = np.sqrt(np.mean(values**2)) / max(np.median(magnitudes), 1e-300)

    credited_noise = 0.0 if ratio > _TOO_LARGE_RATIO else noise
    is_far = distance > _FAR_IN_SPREADS * spread + _FAR_IN_NOISES * (credited_noise + given_discrepancy)
    is_too_small = np.sqrt(np.mean(values**2) + noise_variance) < magnitudes.min() / _TOO_SMALL_RATIO
    if not (is_far or is_too_small):
        return None

    facts = {"quantity": experiments[0].title, "distance": distance, "spread": spread, "ratio": ratio}
    remedy = "Check their unit and their column, or widen the inputs' laws."
    decades = math.log10(max(ratio, 1e-300))
    if _SUGGESTED_DECADES[0] < abs(decades) < _SUGGESTED_DECADES[1]:
        facts["factor"] = 10.0 ** -round(decades)
        remedy += " They are {ratio:.2g} times as large; try factor={factor:g}."
    return Finding(
        "prior_data_conflict",
        "No run comes near the observations of {quantity}: the nearest misses them by {distance:.3g}, where the runs "
        "spread by {spread:.3g}.",
        remedy,
        facts,
    )


def _noise_from_differences(residuals: Array) -> float:
    """Return a robust estimate of the noise's standard deviation from successive differences, or 0 if they are few."""
    if len(residuals) < _LEAST_VALUES_FOR_SCATTER:
        return 0.0
    # The median absolute difference of two independent standard normal numbers is 0.954.
    return float(np.median(np.abs(np.diff(residuals))) / 0.954)


def check_edges(
    experiments: Sequence[Experiment], prior: Prior, posterior_inputs: dict[str, Array], prior_inputs: dict[str, Array]
) -> Iterator[Finding]:
    """Yield one finding if inputs pile up at or beyond an end of their training range, far more than the prior does."""
    piled_up = {}
    for experiment in experiments:
        domain = domain_of(experiment.model)
        for name, low, high in zip(domain.names, domain.low, domain.high, strict=True):
            if name not in prior.free or prior.laws[name]._is_discrete or low == high:
                continue
            # The sign mirrors the upper end, so that it can be treated as a lower one.
            for sign, end, side in ((1, low, "lower"), (-1, high, "upper")):
                # A range that spans decades has much of its law close to an end, so the prior may narrow the edge.
                edge_by_range = sign * end + _EDGE * (high - low)
                edge_by_prior = max(np.quantile(sign * prior_inputs[name], _EDGE), sign * end)
                edge = min(edge_by_range, edge_by_prior)
                share = np.mean(sign * posterior_inputs[name] <= edge)
                prior_share = np.mean(sign * prior_inputs[name] <= edge)
                is_piled = share > max(_PILE_SHARE, _PILE_OVER_PRIOR * prior_share)
                bound = min(sign * np.array(prior.laws[name].support))
                if is_piled and _presses_on(sign * posterior_inputs[name], bound, sign * end - _EDGE * (high - low)):
                    piled_up[name] = f"{name} ({share:.0%} at its {side} end, {end:.4g})"
    if piled_up:
        yield Finding(
            "posterior_at_edge",
            "The posterior piles up at the edge of the training range: {inputs}. The truth may lie beyond it, or the "
            "simulator cannot match the data.",
            "Widen the laws, and add runs there.",
            {"inputs": listing(piled_up.values(), 4), "names": tuple(piled_up)},
        )


def _presses_on(draws: Array, bound: float, past_the_runs: float) -> bool:
    """True if draws near a lower end are pressed against their law's `bound`, or mostly lie `past_the_runs`.

    Otherwise the data put the truth near that end, and not beyond it.
    """
    first, median, third = np.quantile(draws, [0.25, 0.5, 0.75])
    is_steep = np.mean(draws - bound) < _PRESSED * draws.std() and median - bound < _PRESSED_QUARTILES * (third - first)
    return bool(median < past_the_runs or is_steep)


def check_extrapolation(
    experiments: Sequence[Experiment], prior: Prior, posterior_inputs: dict[str, Array]
) -> Iterator[Finding]:
    """Yield a finding for each surrogate that extrapolates in a free input for a fifth of the posterior or more.

    That can happen under a prior that is wider than the surrogate's runs.
    """
    for experiment in one_per_quantity(experiments).values():
        model = experiment.model
        domain = domain_of(model)
        X = np.quantile(input_table(model, posterior_inputs), _QUANTILES_IN_RANGE, axis=0, method="nearest")
        X = np.where(np.isin(domain.names, prior.free), X, domain.low)  # `check_surrogates` has the fixed inputs
        if outside := domain.extrapolations(X, model.screening_.kept).values():
            yield Finding(
                "posterior_out_of_range",
                "The posterior lies past the edge of the training range of {quantity}, where no error is known: "
                "{inputs}. It may be far off.",
                "Add runs there, as `bispectral suggest --posterior` gives.",
                {"quantity": experiment.title, "inputs": listing(outside, 3)},
            )


def check_familiarity(
    experiments: Sequence[Experiment], prior: Prior, posterior_inputs: dict[str, Array]
) -> tuple[Finding, Doubt] | None:
    """Return a finding if the posterior lies where runs fail or far from all runs, and the errors to allow for."""
    thinned = {name: column[:: len(column) // _FAMILIARITY_DRAWS + 1] for name, column in posterior_inputs.items()}
    found = []
    for quantity, experiment in one_per_quantity(experiments).items():
        own = [one for one in experiments if one.quantity == quantity]
        X = np.vstack([input_table(one.model, thinned | one.fixed) for one in own[:: len(own) // 10 + 1]])
        known = familiarity_test(experiment.model)(X)
        if known.success < 0.5 or known.is_remote:
            found.append((known, experiment))
    if not found:
        return None
    known, experiment = max(found, key=lambda pair: (pair[0].success < 0.5, pair[0].remoteness))
    fails = known.success < 0.5
    finding = Finding(
        "posterior_where_runs_fail" if fails else "posterior_far_from_runs",
        "The posterior lies where {cause}, so the surrogate of {quantity} extrapolates. The posterior is widened for "
        "that, by a guess.",
        "Mend the failures, and add runs there." if fails else "Add runs there: `bispectral suggest --posterior`.",
        {"cause": "runs have failed" if fails else "no run was made", "quantity": experiment.title},
    )
    probes = _shifted(experiment, prior, posterior_inputs, _SHIFT_WHERE_RUNS_FAIL * known.distance) if fails else None
    return finding, Doubt(max(known.remoteness, 1) ** 2, probes)


def _shifted(experiment: Experiment, prior: Prior, inputs: dict[str, Array], size: float) -> dict[str, Array]:
    """Return one draw, and then that draw with each free input in turn moved by `size` spreads, towards the runs."""
    domain = domain_of(experiment.model)
    names = [name for name in prior.free if name in domain.names and not prior.laws[name]._is_discrete]
    probes = {name: np.full(len(names) + 1, column[0]) for name, column in inputs.items()}
    for row, name in enumerate(names, 1):
        low, high = (ends[domain.names.index(name)] for ends in (domain.low, domain.high))
        probes[name][row] += np.sign(low + high - 2 * probes[name][0]) * min(size / np.sqrt(12), 0.5) * (high - low)
    return probes
