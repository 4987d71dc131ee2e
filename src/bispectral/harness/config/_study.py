"""From a config to objects. Nothing is solved here, and the quick checks come first."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispectral._inputs import Law, declared_copula, members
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
from bispectral.fields import PorosityField
from bispectral.harness.config._schema import build, check_keys, in_section, split, target_class
from bispectral.harness.config._settings import QoiKeys, SourceKeys, SplitKeys, SurrogateKeys, TrackingSettings
from bispectral.study import PROTOCOLS, AnalysisSettings, check_test

if TYPE_CHECKING:
    from bispectral.ensemble import FileSource
    from bispectral.surrogate import BispectralSurrogate, FieldFeatures

_SECTIONS = "solver field qoi screening surrogate ensemble source analysis tracking protocol objective"


@dataclass(frozen=True)
class Source:
    """Where the runs come from. `subject` says in a word what they are of."""

    subject: str
    origin: Simulator | FileSource
    keys: SourceKeys
    settings: EnsembleSettings
    test: int | None = None
    surrogate: BispectralSurrogate | None = None

    def load(self) -> Ensemble:
        """The runs: solved, taken from the cache, or read from files."""
        origin, keys = self.origin, self.keys
        runs = (
            origin.load()
            if not isinstance(origin, Simulator)
            else run_ensemble(
                origin, keys.laws, self.settings, correlation=keys.correlation, test=self.test, surrogate=self.surrogate
            )
        )
        return replace(
            runs,
            labels=replace(
                runs.labels, output=keys.label or runs.labels.output, grid=keys.grid_label or runs.labels.grid
            ),
        )


def read_config(config: dict[str, Any]) -> tuple[Source, dict[str, Any], TrackingSettings]:
    """The source of the runs, the arguments of `run_study`, and where to log; with every key and value checked."""
    check_keys("", config, _SECTIONS.split())
    check_choice("protocol", config["protocol"], PROTOCOLS)
    split_keys, settings = _two_parts("ensemble", config, SplitKeys, EnsembleSettings)
    analysis = build("analysis", config["analysis"], AnalysisSettings)
    tracking = build("tracking", config["tracking"], TrackingSettings)
    source = Source(*_source(config), settings)
    with in_section("source.laws", ()):
        for law in (source.keys.laws or {}).values():
            Law.of(law)
    if isinstance(source.origin, Simulator):
        names = list(input_laws(source.origin, source.keys.laws))
        declared_copula(source.keys.correlation, names)
        members(analysis.groups, names)
    elif settings.design == SEQUENTIAL:
        raise InputError(
            "A sequential design needs a simulator; for files, get the next runs with `bispectral suggest`."
        )
    check_test(split_keys.test, settings.size if isinstance(source.origin, Simulator) else None)
    study: dict[str, Any] = {
        "surrogate": _surrogate(config, source.origin, source.keys),
        "analysis": observed(analysis),
    }
    source = replace(source, test=split_keys.test, surrogate=study["surrogate"])
    return source, study | {"test": split_keys.test, "seed": settings.seed, "protocol": config["protocol"]}, tracking


def _two_parts(section: str, config: dict[str, Any], shared: type, schema: type | None = None) -> tuple[Any, Any]:
    """A section's keys that the harness reads, and the object that the others describe."""
    ours, rest = split(config[section], shared)
    schema = schema or target_class(section, rest)
    names = [field.name for part in (shared, schema) for field in dataclasses.fields(part)]
    check_keys(section, config[section], ["_target_", *names])
    return build(section, ours, shared), build(section, rest, schema)


def _source(config: dict[str, Any]) -> tuple[str, Any, SourceKeys]:
    is_flow = target_class("source", config["source"]) is FlowSimulator
    if (
        is_flow
        and isinstance(config["field"], dict)
        and not issubclass(target_class("field", config["field"]), PorosityField)
    ):
        raise InputError(
            "A study needs a random field, such as field=paper; solve this one with `bispectral simulate`."
        )
    model, field = build("solver", config["solver"]), build("field", config["field"])
    qoi_keys, qoi = _two_parts("qoi", config, QoiKeys, FlowQoI)
    if is_flow:
        return qoi_keys.name, FlowSimulator(model, field, qoi), build("source", config["source"], SourceKeys)
    keys, source = _two_parts("source", config, SourceKeys)
    if quantity := getattr(source, "quantity", None):
        return quantity, source, keys
    described = (getattr(source, name, None) for name in ("outputs", "function", "model", "command"))
    word = next((word for word in described if word), type(source).__name__)
    return Path(word[0] if isinstance(word, list) else str(word).rpartition(":")[2]).stem or "outputs", source, keys


def _surrogate(config: dict[str, Any], source: Any, source_keys: SourceKeys) -> BispectralSurrogate:
    keys, regression = _two_parts("surrogate", config, SurrogateKeys)
    screening = build("screening", config["screening"])
    for section, method in (("surrogate", regression), ("screening", screening)):
        with in_section(section, config[section]):
            method._check()

    from bispectral.surrogate import Auto, BispectralSurrogate, check_settings

    features = _features(source, source_keys) if keys.features else None
    if keys.features and features is None and not isinstance(regression, Auto):
        raise InputError("surrogate.features needs a field; name a function that returns one in source.features.")
    model = BispectralSurrogate(
        regression=regression,
        screening=screening,
        modes=keys.modes,
        variance=keys.variance,
        laws=source_keys.laws,
        correlation=source_keys.correlation,
        features=features,
        align=keys.align,
        bounds=keys.bounds,
        validation_folds=keys.validation_folds,
        random_state=keys.seed,
    )
    with in_section("surrogate", config["surrogate"]):
        check_settings(model)
    return model


def _features(source: Any, keys: SourceKeys) -> FieldFeatures | None:
    from bispectral.ensemble import field_features

    return _user_function("source.features", keys.features)() if keys.features else field_features(source)


def observed(analysis: AnalysisSettings) -> AnalysisSettings:
    """The settings with the user's functions imported."""
    named = analysis._observables.items()
    found = {name: _user_function("analysis.observables", one) if ":" in str(one) else one for name, one in named}
    analysis = replace(analysis, observables=found)
    analysis._check()
    return analysis


def _user_function(key: str, target: str) -> Any:
    try:
        return import_function(target, Path.cwd())
    except Exception as error:
        raise InputError(f"{key}: cannot import {target} ({error}).") from None
