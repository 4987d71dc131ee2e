"""From a config to the checked plan of a study. Nothing is solved here, and the quick checks come first."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispectral._checks import MIN_RUNS, check_choice
from bispectral._errors import InputError
from bispectral.ensemble import EnsembleSettings, FlowQoI, FlowSimulator, Law, Simulator
from bispectral.ensemble._importing import import_function
from bispectral.ensemble._runner import input_laws
from bispectral.fields import PorosityField, kozeny_carman
from bispectral.harness._schema import build, check_keys, in_section, split, target_class
from bispectral.harness._settings import (
    AnalysisSettings,
    QoiKeys,
    SourceKeys,
    SplitKeys,
    SurrogateKeys,
    TrackingSettings,
)

if TYPE_CHECKING:
    from bispectral import BispectralSurrogate
    from bispectral.analysis._observables import Observable
    from bispectral.ensemble import FileSource
    from bispectral.surrogate import FieldFeatures

SECTIONS = (
    "solver",
    "field",
    "qoi",
    "screening",
    "surrogate",
    "ensemble",
    "source",
    "analysis",
    "tracking",
    "protocol",
)


@dataclass(frozen=True)
class Plan:
    """A study, ready to run. `subject` says in a word what is studied; `surrogate` still lacks its grid and inputs."""

    subject: str
    source: Simulator | FileSource
    source_keys: SourceKeys
    ensemble: EnsembleSettings
    test: int | None
    paper_protocol: bool
    surrogate: BispectralSurrogate
    analysis: AnalysisSettings
    observables: dict[str, Observable]
    tracking: TrackingSettings


def make_plan(config: dict[str, Any]) -> Plan:
    """Check every key and value."""
    check_keys("", config, SECTIONS)
    check_choice("protocol", config["protocol"], ("strict", "paper"))
    split_keys, ensemble = _two_parts("ensemble", config, SplitKeys, EnsembleSettings)
    analysis = build("analysis", config["analysis"], AnalysisSettings)
    tracking = build("tracking", config["tracking"], TrackingSettings)
    subject, source_keys, source = _source(config)
    with in_section("source.laws", ()):
        for law in (source_keys.laws or {}).values():
            Law.of(law)
    if isinstance(source, Simulator):
        input_laws(source, source_keys.laws)
        check_split(ensemble.size, split_keys.test)
    surrogate = _surrogate(config, source, source_keys)
    paper = config["protocol"] == "paper"
    return Plan(
        subject,
        source,
        source_keys,
        ensemble,
        split_keys.test,
        paper,
        surrogate,
        analysis,
        _observables(analysis),
        tracking,
    )


def check_split(runs: int, test: int | None) -> None:
    """Refuse a split that leaves too few runs to fit."""
    if test and runs - test < MIN_RUNS:
        raise InputError(
            f"ensemble.test = {test} leaves {max(runs - test, 0)} of the {runs} runs to train on, and {MIN_RUNS} are "
            "the least; lower ensemble.test, or add runs (ensemble.size)."
        )
    if runs < MIN_RUNS:
        raise InputError(f"{runs} runs are too few to fit and check a surrogate; give {MIN_RUNS} or more.")


def _two_parts(section: str, config: dict[str, Any], shared: type, schema: type | None = None) -> tuple[Any, Any]:
    """A section's keys that the harness reads, and the object that the others describe."""
    ours, rest = split(config[section], shared)
    schema = schema or target_class(section, rest)
    names = [field.name for part in (shared, schema) for field in dataclasses.fields(part)]
    check_keys(section, config[section], ["_target_", *names])
    return build(section, ours, shared), build(section, rest, schema)


def _source(config: dict[str, Any]) -> tuple[str, SourceKeys, Any]:
    model, field = build("solver", config["solver"]), build("field", config["field"])
    qoi_keys, qoi = _two_parts("qoi", config, QoiKeys, FlowQoI)
    if target_class("source", config["source"]) is FlowSimulator:
        if not isinstance(field, PorosityField):
            raise InputError(
                "A study needs a random field, such as field=paper; solve this one with `bispectral simulate`."
            )
        return qoi_keys.name, build("source", config["source"], SourceKeys), FlowSimulator(model, field, qoi)
    keys, source = _two_parts("source", config, SourceKeys)
    described = (getattr(source, name, None) for name in ("outputs", "function", "model", "command"))
    word = next((word for word in described if word), type(source).__name__)
    return (Path(word[0] if isinstance(word, list) else str(word).rpartition(":")[2]).stem or "outputs", keys, source)


def _surrogate(config: dict[str, Any], source: Any, source_keys: SourceKeys) -> BispectralSurrogate:
    keys, regression = _two_parts("surrogate", config, SurrogateKeys)
    screening = build("screening", config["screening"])
    for section, method in (("surrogate", regression), ("screening", screening)):
        with in_section(section, config[section]):
            method._check()

    from bispectral import BispectralSurrogate
    from bispectral.surrogate import Auto
    from bispectral.surrogate._settings import check_settings

    features = _features(source, source_keys) if keys.features else None
    if keys.features and features is None and not isinstance(regression, Auto):
        raise InputError("surrogate.features needs a field; name a function that returns one in source.features.")
    model = BispectralSurrogate(
        regression=regression,
        screening=screening,
        modes=keys.modes,
        variance=keys.variance,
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
    from bispectral.surrogate import FieldFeatures

    if keys.features:
        return _user_function("source.features", keys.features)()
    if not isinstance(source, FlowSimulator):
        return None
    field = source.field
    return FieldFeatures(field.basis, [field.transform, lambda z: kozeny_carman(field.transform(z))])


def _observables(analysis: AnalysisSettings) -> dict[str, Observable]:
    from bispectral.analysis._observables import BUILT_IN

    found: dict[str, Observable] = {}
    for entry in analysis.observables:
        if ":" not in entry:
            check_choice("Each of analysis.observables", entry, [*BUILT_IN, "module:function"])
        found[entry.rpartition(":")[2]] = _user_function("analysis.observables", entry) if ":" in entry else entry
    return found


def _user_function(key: str, target: str) -> Any:
    try:
        return import_function(target, Path.cwd())
    except Exception as error:
        raise InputError(f"{key}: cannot import {target} ({error}).") from None
