"""Bringing a study's settings and its ensemble to the same names and the same levels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from bispectral._inputs import members
from bispectral._support.errors import InputError
from bispectral._support.text import listing
from bispectral.ensemble import Ensemble
from bispectral.study._settings import AnalysisSettings
from bispectral.surrogate import BispectralSurrogate, declared_laws


def agreed(
    ensemble: Ensemble, surrogate: BispectralSurrogate, analysis: AnalysisSettings
) -> tuple[Ensemble, BispectralSurrogate, AnalysisSettings]:
    """Settings may call an input what its file does, and declare a category with levels that no run has."""
    if titles := ensemble.labels.inputs:
        pairs = zip(titles, ensemble.input_names, strict=True)
        names = {word: name for title, name in pairs for word in (title, title.rpartition(" ")[2])}
        laws, correlation = _renamed(surrogate.laws, names), _renamed(surrogate.correlation, names)
        surrogate = clone(surrogate).set_params(laws=laws, correlation=correlation)
        groups = analysis.groups and {
            group: [names.get(str(word), word) for word in ([words] if isinstance(words, str | int) else words)]
            for group, words in analysis.groups.items()
        }
        analysis = replace(analysis, groups=groups)
    members(analysis.groups, ensemble.input_names)
    if ensemble.scaled:  # a peak or an average over unlike columns means nothing
        own = {name: one for name, one in analysis._observables.items() if name not in AnalysisSettings().observables}
        analysis = replace(
            analysis, observables=own | {name: analysis._observables[name] for name in analysis.thresholds}
        )
    for j, law in enumerate(declared_laws(surrogate.laws, ensemble.input_names)):
        if law and law._words:
            ensemble = _with_levels(ensemble, j, law._words)
    return ensemble, surrogate, analysis


def _renamed(values: Any, names: Mapping[str, str]) -> Any:
    if not isinstance(values, Mapping):
        return values
    return {names.get(str(key), key): _renamed(value, names) for key, value in values.items()}


def _with_levels(ensemble: Ensemble, j: int, words: tuple[str, ...]) -> Ensemble:
    name = ensemble.input_names[j]
    found = ensemble.levels.get(name, ())
    if not found or not set(found) <= set(words):
        raise InputError(
            f"The law of {name} has the levels {listing(words, 12)}, but the runs have "
            f"{listing(found, 12) or 'numbers'}; mend the law."
        )
    numbers, tables = np.array([words.index(word) for word in found]), {}
    for key in ("X", "failed_inputs", "pending_inputs"):
        if (table := getattr(ensemble, key)) is not None:
            tables[key] = table.copy()
            tables[key][:, j] = numbers[table[:, j].astype(int)]
    return replace(ensemble, levels=ensemble.levels | {name: words}, **tables)
