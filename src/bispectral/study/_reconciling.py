"""Bringing a study's settings and its ensemble to the same input names, observables and levels of categories.

An input's title is what the user's file calls it, where the ensemble has renamed it x1, x2, ... Its law is its
probability distribution. A category is an input whose levels are words, which the runs hold as their numbers from zero.
An observable is a number read off each curve, such as its peak.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sklearn.base import clone

from bispectral._grids.ends import ends_of
from bispectral._inputs import group_columns
from bispectral._support.errors import InputError
from bispectral._support.text import listing
from bispectral.analysis import END
from bispectral.ensemble import Ensemble, on_grid_scale, with_fields_of
from bispectral.study._settings import AnalysisSettings, is_default_observable
from bispectral.surrogate import BispectralSurrogate, declared_laws


def reconcile(
    ensemble: Ensemble, surrogate: BispectralSurrogate, analysis: AnalysisSettings
) -> tuple[Ensemble, BispectralSurrogate, AnalysisSettings]:
    """Return the three arguments, or copies of them, made consistent with one another.

    Titles in the settings become the ensemble's names. Categories are renumbered by the levels that their laws declare,
    which may be more than the runs have. If the outputs are unlike quantities (`ensemble.scaled`), the default
    observables are dropped. Runs with their own ends get the observable "end". The grid is weighed on the surrogate's
    `grid_scale`. Raise `InputError` for a bad group of inputs, or for levels that a law lacks.
    """
    ensemble = on_grid_scale(ensemble, surrogate.grid_scale)
    surrogate, ensemble = with_fields_of(surrogate, ensemble)
    if ensemble.labels.inputs:
        names = _names_by_title(ensemble)
        laws = _with_keys_renamed(surrogate.laws, names)
        correlation = _with_keys_renamed(surrogate.correlation, names)
        surrogate = clone(surrogate).set_params(laws=laws, correlation=correlation)
        if analysis.groups:
            groups = {group: _renamed_members(entries, names) for group, entries in analysis.groups.items()}
            analysis = replace(analysis, groups=groups)
    group_columns(analysis.groups, [*ensemble.input_names, *ensemble._blocks])  # refuses a bad group before the fit
    if ensemble.scaled:  # a peak or an average over unlike columns means nothing
        analysis = _without_default_observables(analysis)
    if ends_of(ensemble.Y) is not None:
        analysis = replace(analysis, observables={END: END} | analysis._observables)
    for column, law in enumerate(declared_laws(surrogate.laws, ensemble.input_names)):
        if law and law._words:  # a declared law whose levels are words
            ensemble = _with_levels(ensemble, column, law._words)
    return ensemble, surrogate, analysis


def _names_by_title(ensemble: Ensemble) -> dict[str, str]:
    """Return each input's name in the ensemble, both by its title in the file and by that title's last word."""
    names = {}
    for title, name in zip(ensemble.labels.inputs, ensemble.input_names, strict=True):
        names[title] = name
        names[title.rpartition(" ")[2]] = name
    return names


def _with_keys_renamed(setting: Any, names: Mapping[str, str]) -> Any:
    """Return a setting with the keys of its mappings, at any depth, replaced by their `names`."""
    if not isinstance(setting, Mapping):
        return setting
    return {names.get(str(key), key): _with_keys_renamed(value, names) for key, value in setting.items()}


def _renamed_members(entries: Any, names: Mapping[str, str]) -> list[Any]:
    """Return a group's inputs, given as a list or as a single one, with titles replaced by their `names`."""
    if isinstance(entries, str | int):
        entries = [entries]
    return [names.get(str(entry), entry) for entry in entries]


def _without_default_observables(analysis: AnalysisSettings) -> AnalysisSettings:
    """Return the settings without the default observables, except any that has a threshold."""
    observables = analysis._observables
    requested = {name: observable for name, observable in observables.items() if not is_default_observable(name)}
    with_threshold = {name: observables[name] for name in analysis.thresholds}
    return replace(analysis, observables=requested | with_threshold)


def _with_levels(ensemble: Ensemble, column: int, declared: tuple[str, ...]) -> Ensemble:
    """Return the ensemble with the category in `column` numbered by its law's `declared` levels.

    Raise `InputError` if the runs have a level that is not declared, or if the input is no category.
    """
    name = ensemble.input_names[column]
    in_runs = ensemble.levels.get(name, ())
    if not in_runs or not set(in_runs) <= set(declared):
        raise InputError(
            f"The law of {name} has the levels {listing(declared, 12)}, but the runs have "
            f"{listing(in_runs, 12) or 'numbers'}; mend the law."
        )
    return ensemble._with_words(name, declared)
