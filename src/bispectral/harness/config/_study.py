"""From the config of `bispectral run` to the objects of a study.

Reading a config solves nothing, and the quick checks come before the slow imports.

*Laws* are the inputs' probability distributions. *Features* are summaries of a random field that the inputs generate.
An *observable* is a number taken from a curve, such as its peak. A *sequential* design chooses its runs in batches.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispectral._files import RunFiles, declaring_inputs
from bispectral._inputs import Law, declared_copula, group_columns
from bispectral._support.checks import check_choice
from bispectral._support.errors import InputError
from bispectral.ensemble import (
    SEQUENTIAL,
    Ensemble,
    EnsembleSettings,
    FlowQoI,
    FlowSimulator,
    Simulator,
    import_function,
    input_laws,
    run_ensemble,
)
from bispectral.fields import FieldInputs, PorosityField
from bispectral.harness.config._schema import build, check_keys, in_section, split_by_schema, target_class
from bispectral.harness.config._settings import QoiKeys, SourceKeys, SplitKeys, SurrogateKeys, TrackingSettings
from bispectral.study import PROTOCOLS, AnalysisSettings, check_test

if TYPE_CHECKING:
    from bispectral.ensemble import FileSource
    from bispectral.surrogate import BispectralSurrogate, FieldFeatures

_TOP_LEVEL_KEYS = "solver field qoi screening surrogate ensemble source analysis tracking protocol objective"


@dataclass(frozen=True)
class Source:
    """Where a study's runs come from.

    Attributes
    ----------
    subject
        A word for what the runs are of, which names the MLflow run and its dataset.
    origin
        The simulator that makes the runs, or the files that hold them.
    keys
        The inputs' laws and the labels.
    settings
        The size and the design of the ensemble, and how it is run.
    test, surrogate
        The study's number of test runs and its unfitted surrogate, which a sequential design needs.
    """

    subject: str
    origin: Simulator | FileSource
    keys: SourceKeys
    settings: EnsembleSettings
    test: int | None = None
    surrogate: BispectralSurrogate | None = None

    def load(self) -> Ensemble:
        """Return the runs, with the requested labels: solved, taken from the cache, or read from files."""
        keys = self.keys
        if isinstance(self.origin, Simulator):
            runs = run_ensemble(
                self.origin,
                keys.laws,
                self.settings,
                correlation=keys.correlation,
                ends=keys.ends,
                test=self.test,
                surrogate=self.surrogate,
            )
        else:
            with declaring_inputs(keys.laws or ()):
                runs = self.origin.load()
        labels = replace(runs.labels, output=keys.label or runs.labels.output, grid=keys.grid_label or runs.labels.grid)
        return replace(runs, labels=labels)


def read_config(config: dict[str, Any]) -> tuple[Source, dict[str, Any], TrackingSettings]:
    """Return the source of the runs, the keyword arguments of `run_study`, and where to log.

    Raise `InputError` for a wrong key or value.
    """
    check_keys("", config, _TOP_LEVEL_KEYS.split())
    check_choice("protocol", config["protocol"], PROTOCOLS)
    split_keys, settings = _build_in_two_parts("ensemble", config, SplitKeys, EnsembleSettings)
    analysis = build("analysis", config["analysis"], AnalysisSettings)
    tracking = build("tracking", config["tracking"], TrackingSettings)
    subject, origin, source_keys = _read_source(config)
    with in_section("source.laws", ()):
        declared = FieldInputs.of(source_keys.laws or {})
        for law in declared.laws.values():
            Law.of(law)  # only to check it
    if isinstance(origin, Simulator):
        # The inputs' names are known already, so a mistake in them is refused before any run is solved.
        names = list(input_laws(origin, source_keys.laws))
        declared_copula(source_keys.correlation, names)
        group_columns(analysis.groups, list(dict.fromkeys([*names, *declared.names])))
    elif settings.design == SEQUENTIAL:
        raise InputError(
            "A sequential design needs a simulator; for files, get the next runs with `bispectral suggest`."
        )
    check_test(split_keys.test, settings.size if isinstance(origin, Simulator) else None)
    surrogate = _build_surrogate(config, origin, source_keys, bool(declared.fields))
    arguments = {
        "surrogate": surrogate,
        "analysis": with_imported_observables(analysis),
        "test": split_keys.test,
        "seed": settings.seed,
        "protocol": config["protocol"],
    }
    return Source(subject, origin, source_keys, settings, split_keys.test, surrogate), arguments, tracking


def _build_in_two_parts(
    section: str, config: dict[str, Any], harness_schema: type, schema: type | None = None
) -> tuple[Any, Any]:
    """Return two objects from one section: a `harness_schema` from the keys that are its fields, and one from the rest.

    The second is a `schema`, or else of the class that the section's `_target_` names.
    """
    harness_values, other_values = split_by_schema(config[section], harness_schema)
    schema = schema or target_class(section, other_values)
    names = [field.name for part in (harness_schema, schema) for field in dataclasses.fields(part)]
    check_keys(section, config[section], ["_target_", *names])
    return build(section, harness_values, harness_schema), build(section, other_values, schema)


def _read_source(config: dict[str, Any]) -> tuple[str, Any, SourceKeys]:
    """Return the `subject`, `origin` and `keys` of a `Source`. The flow model's sections are checked for any source."""
    is_flow = target_class("source", config["source"]) is FlowSimulator
    if (
        is_flow
        and isinstance(config["field"], dict)
        and not issubclass(target_class("field", config["field"]), PorosityField)
    ):
        raise InputError(
            "A study needs a random field, such as field=paper; solve this one with `bispectral simulate`."
        )
    model = build("solver", config["solver"])
    field = build("field", config["field"])
    qoi_keys, qoi = _build_in_two_parts("qoi", config, QoiKeys, FlowQoI)
    if is_flow:
        return qoi_keys.name, FlowSimulator(model, field, qoi), build("source", config["source"], SourceKeys)
    keys, origin = _build_in_two_parts("source", config, SourceKeys)
    if isinstance(origin, RunFiles):  # every source has this key, and the files need it to be read
        origin = replace(origin, ends=keys.ends)
    return _subject_of(origin), origin, keys


def _subject_of(origin: Any) -> str:
    """Return a word for a source's runs: its quantity, or the name of its file, function, model, program or class."""
    if quantity := getattr(origin, "quantity", None):
        return quantity
    candidates = (getattr(origin, name, None) for name in ("outputs", "function", "model", "command"))
    described = next(filter(None, candidates), type(origin).__name__)
    # A command is a list that starts with its program, and a function is given as module:function.
    name = described[0] if isinstance(described, list) else str(described).rpartition(":")[2]
    return Path(name).stem or "outputs"


def _build_surrogate(
    config: dict[str, Any], origin: Any, source_keys: SourceKeys, has_drawn_fields: bool
) -> BispectralSurrogate:
    """Return the unfitted surrogate that the sections `surrogate` and `screening` describe, after checking them."""
    keys, regression = _build_in_two_parts("surrogate", config, SurrogateKeys)
    screening = build("screening", config["screening"])
    for section, method in (("surrogate", regression), ("screening", screening)):
        with in_section(section, config[section]):
            method._check()

    from bispectral.surrogate import Auto, BispectralSurrogate, check_settings

    features: FieldFeatures | bool | None = _field_features(origin, source_keys) if keys.features else None
    if has_drawn_fields and features is None:  # the surrogate makes their features itself
        features = keys.features
    if keys.features and features is None and not isinstance(regression, Auto):  # `Auto` can do without features
        raise InputError("surrogate.features needs a field; name a function that returns one in source.features.")
    model = BispectralSurrogate(
        regression=regression,
        screening=screening,
        modes=keys.modes,
        variance=keys.variance,
        laws=source_keys.laws,
        correlation=source_keys.correlation,
        features=features,
        grid_scale=source_keys.grid_scale,
        output_scale=keys.output_scale,
        align=keys.align,
        bounds=keys.bounds,
        validation_folds=keys.validation_folds,
        random_state=keys.seed,
    )
    with in_section("surrogate", config["surrogate"]):
        check_settings(model)
    return model


def _field_features(origin: Any, keys: SourceKeys) -> FieldFeatures | None:
    """Return what the user's function `source.features` gives, or else the features of the source's field, if any."""
    from bispectral.ensemble import field_features

    return _user_function("source.features", keys.features)() if keys.features else field_features(origin)


def with_imported_observables(analysis: AnalysisSettings) -> AnalysisSettings:
    """Return the settings with each observable of the form module:function imported, and the others' names checked."""
    observables = {
        name: _user_function("analysis.observables", observable) if ":" in str(observable) else observable
        for name, observable in analysis._observables.items()
    }
    analysis = replace(analysis, observables=observables)
    analysis._check()
    return analysis


def _user_function(key: str, target: str) -> Any:
    """Import the function `target` from the working directory; if that fails, raise an `InputError` about `key`."""
    try:
        return import_function(target, Path.cwd())
    except Exception as error:
        raise InputError(f"{key}: cannot import {target} ({error}).") from None
