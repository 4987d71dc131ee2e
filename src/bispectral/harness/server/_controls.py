"""The page's controls: a slider or a menu for each input, in the order of their influence.

A law is an input's probability distribution. The training range is that of the runs which the surrogate was fitted to.
"""

import contextlib
import math
from typing import Any

import numpy as np

from bispectral._inputs import Law, input_blocks
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral.analysis import shapley_effects, sobol_indices
from bispectral.surrogate import BispectralSurrogate, domain_of, ensemble_info_of

# A slider goes past the training range by this share of it, which is past where `predict` starts to warn.
_OVERSHOOT = 0.3
# A discrete input with more values than this gets a slider, if they are counts.
_MAX_MENU_COUNTS = 12


def influence(model: BispectralSurrogate) -> tuple[str, Array]:
    """Return the name of the measure that a study would rank the inputs by, and its value for each input."""
    domain = domain_of(model)
    with contextlib.suppress(InputError):  # the output may be constant, or the joint law unknown
        if domain.dependent:
            measure, shares = "Shapley effect", shapley_effects(model).effects
        else:
            measure, shares = "total Sobol' index", sobol_indices(model).total
        if np.isfinite(shares).all():
            return measure, shares
    blocks = input_blocks(domain.names, domain.fields).values()
    return "screening index", np.array([model.screening_.indices[columns].sum() for columns in blocks])


def controls(model: BispectralSurrogate, shares: Array) -> list[dict[str, Any]]:
    """Return a description of each input's control, the greatest of `shares` first. A field's has only its name."""
    domain = domain_of(model)
    blocks = input_blocks(domain.names, domain.fields)
    titles = ensemble_info_of(model).labels.inputs or tuple(blocks)
    field_names = [field.name for field in domain.fields]
    described, is_log = [], domain.spans_decades.tolist()
    for (name, columns), title, share in zip(blocks.items(), titles, shares.tolist(), strict=True):
        control = {"name": title, "share": share, "kept": bool(model.screening_.kept[columns].any())}
        if name in field_names:
            described.append(control | {"kind": "field"})
            continue
        (j,) = columns
        law, low, high = domain.laws[j], float(domain.low[j]), float(domain.high[j])
        control |= {"column": j, "trained": [low, high]}
        own = _menu(law) if _needs_menu(law) else _slider(law, low, high, domain.declared[j], is_log[j])
        described.append(control | own)
    return sorted(described, key=lambda control: -control["share"])


def _needs_menu(law: Law) -> bool:
    """True if the law takes separate values, unless those are many consecutive whole numbers."""
    if not law._is_discrete:
        return False
    values = law._atoms[0]
    return law.name in ("categorical", "discrete") or len(values) <= _MAX_MENU_COUNTS


def _menu(law: Law) -> dict[str, Any]:
    """Return a menu of a discrete law's values, each with its text."""
    return {"kind": "menu", "options": [[value, str(law._as_written(value))] for value in law._atoms[0].tolist()]}


def _slider(law: Law, low: float, high: float, is_declared: bool, is_log: bool) -> dict[str, Any]:
    """Return a slider over the training range `low` to `high` and somewhat beyond, but within a declared law."""
    if low == high:
        return {"kind": "constant"}
    if is_log:
        factor = (high / low) ** _OVERSHOOT
        least, most = low / factor, high * factor
    else:
        least, most = low - _OVERSHOOT * (high - low), high + _OVERSHOOT * (high - low)
        if low >= 0:  # a mass or a rate should not turn negative
            least = max(least, 0.0)
    if is_declared or law._is_discrete:
        least, most = max(least, min(law.support[0], low)), min(most, max(law.support[1], high))
    if law._is_discrete:
        least, most = math.floor(least), math.ceil(most)
    return {"kind": "slider", "range": [least, most], "log": is_log, "whole": law._is_discrete}


def typical_inputs(model: BispectralSurrogate) -> Array:
    """Return each input's median, rounded to a thousandth or so of its training range. A constant has its value."""
    domain = domain_of(model)
    x = domain.low.copy()
    for j in np.flatnonzero(domain.low < domain.high):
        law = domain.laws[j]
        x[j] = law.quantile(np.array(0.5))
        if not law._is_discrete:
            spread = np.ptp(law.quantile(np.array([0.4, 0.6]))) or domain.high[j] - domain.low[j]
            x[j] = round(float(x[j]), 2 - math.floor(math.log10(spread)))
    return x
