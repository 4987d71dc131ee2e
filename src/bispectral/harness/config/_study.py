"""From the config of `bispectral run` to the objects of a study.

Reading a config solves nothing, and the quick checks come before the slow imports.

*Laws* are the inputs' probability distributions. *Features* are summaries of a random field that the inputs generate.
An *observable* is a number taken from a curve, such as its peak. A *sequential* design chooses its runs in batches.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispectral._files import RunFiles, declaring_inputs
from bispectral._inputs import Law, checked_constraints, declared_copula, group_columns
from bispectral._support.checks import MIN_FINE_RUNS, MIN_RUNS, check_choice, checked_costs
from bispectral._support.errors import InputError
from bispectral.ensemble import (
    SEQUENTIAL,
    Ensemble,
    EnsembleSettings,
    FlowQoI,
    FlowSimulator,
    Simulator,
    input_laws,
    join_levels,
    run_ensemble,
    user_function,
)
from bispectral.fields import FieldInputs, PorosityField
from bispectral.harness.config._goal import read_goal
from bispectral.harness.config._schema import build, check_keys, in_section, split_by_schema, target_class
from bispectral.harness.config._settings import QoiKeys, SourceKeys, SplitKeys, SurrogateKeys, TrackingSettings
from bispectral.study import PROTOCOLS, AnalysisSettings, check_test

if TYPE_CHECKING:
    from bispectral.ensemble import FileSource
    from bispectral.goals import Goal
    from bispectral.study import Answer
    from bispectral.surrogate import BispectralSurrogate, FieldFeatures

_TOP_LEVEL_KEYS = "solver field qoi screening surrogate ensemble source analysis tracking protocol objective goal"
# The sections in which a coarse level of fidelity may differ from the finest.
_KEYS_OF_A_LEVEL = ("solver", "field", "source", "ensemble")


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
    coarse, costs
        The sources of the coarser levels of fidelity, the coarsest first; and the cost of a run at each level.
    goal
        What the runs are for, or None for an accurate surrogate.
    """

    subject: str
    origin: Simulator | FileSource
    keys: SourceKeys
    settings: EnsembleSettings
    test: int | None = None
    surrogate: BispectralSurrogate | None = None
    coarse: tuple[Source, ...] = ()
    costs: Any = None
    goal: Goal | None = None

    def load_with_answer(self) -> tuple[Ensemble, Answer | None]:
        """Return the runs, and the answer to any goal that they were made for."""
        if self.goal is None:
            return self.load(), None
        from bispectral.goals import run_for_goal

        assert isinstance(self.origin, Simulator)
        return run_for_goal(self.goal, self.origin, self.keys.laws, self.settings, self._labelled, **self._run_options)

    @property
    def _run_options(self) -> dict[str, Any]:
        """The keyword arguments of `run_ensemble`."""
        keys = {name: getattr(self.keys, name) for name in ("correlation", "constraints", "ends")}
        return keys | {"test": self.test, "surrogate": self.surrogate}

    def _labelled(self, runs: Ensemble) -> Ensemble:
        """Return the runs with the requested labels."""
        output, grid = self.keys.label or runs.labels.output, self.keys.grid_label or runs.labels.grid
        titles = tuple(title.strip() for title in (self.keys.grid_label or "").split(","))
        axes = titles if runs.grid.shape[1:] == (len(titles),) else runs.labels.axes
        return replace(runs, labels=replace(runs.labels, output=output, grid=grid, axes=axes))

    def load(self) -> Ensemble:
        """Return the runs of all levels. A coarse level is not run at the inputs of the finest one's test runs."""
        runs = self._load_level()
        if not self.coarse:
            return replace(runs, costs=self.costs)
        from bispectral.study import split_runs

        test = split_runs(runs, self.test, self.settings.seed, MIN_FINE_RUNS)[1]
        levels = []
        for number, source in enumerate(self.coarse):
            try:
                levels.append(source._load_level(finer_test=test))
            except InputError as error:
                raise InputError(
                    f"Level {number}: {error} It has the finest level's settings, but for those under coarse.{number}, "
                    f"such as +coarse.{number}.source.grid."
                ) from None
        return join_levels([*levels, runs], self.costs)

    def with_settings(self, change: Callable[[EnsembleSettings], EnsembleSettings]) -> Source:
        """Return the source with this change to the settings of each level."""
        coarse = tuple(level.with_settings(change) for level in self.coarse)
        return replace(self, settings=change(self.settings), coarse=coarse)

    def _load_level(self, finer_test: Ensemble | None = None) -> Ensemble:
        """Return this level's runs, with the requested labels: solved, taken from the cache, or read from files."""
        if isinstance(self.origin, Simulator):
            runs = run_ensemble(self.origin, self.keys.laws, self.settings, **self._run_options, finer_test=finer_test)
        else:
            with declaring_inputs(self.keys.laws or ()):
                runs = self.origin.load()
        return self._labelled(runs)


def read_config(config: dict[str, Any]) -> tuple[Source, dict[str, Any], TrackingSettings]:
    """Return the source of the runs, the keyword arguments of `run_study`, and where to log.

    Raise `InputError` for a wrong key or value.
    """
    check_keys("", config, [*_TOP_LEVEL_KEYS.split(), "coarse", "costs"])
    check_choice("protocol", config["protocol"], PROTOCOLS)
    split_keys, settings = _build_in_two_parts("ensemble", config, SplitKeys, EnsembleSettings)
    analysis = build("analysis", config["analysis"], AnalysisSettings)
    tracking = build("tracking", config["tracking"], TrackingSettings)
    subject, origin, source_keys = _read_source(config)
    goal = read_goal(config)
    if goal and not (isinstance(origin, Simulator) and settings.design == SEQUENTIAL):
        raise InputError(
            "A goal needs a simulator and ensemble.design=sequential. For runs in files, fit them without the goal, "
            "and give its keys to `bispectral suggest`."
        )
    with in_section("source.laws", ()):
        declared = FieldInputs.of(source_keys.laws or {})
        for law in declared.laws.values():
            Law.of(law)  # only to check it
    if isinstance(origin, Simulator):
        # The inputs' names are known already, so a mistake in them is refused before any run is solved.
        names = list(input_laws(origin, source_keys.laws))
        declared_copula(source_keys.correlation, names)
        checked_constraints(source_keys.constraints, names)
        group_columns(analysis.groups, list(dict.fromkeys([*names, *declared.names])))
    elif settings.design == SEQUENTIAL:
        raise InputError(
            "A sequential design needs a simulator; for files, get the next runs with `bispectral suggest`."
        )
    coarse = _coarse_sources(config, settings, origin)
    check_test(
        split_keys.test, settings.size if isinstance(origin, Simulator) else None, MIN_FINE_RUNS if coarse else MIN_RUNS
    )
    surrogate = _build_surrogate(config, origin, source_keys, bool(declared.fields))
    arguments = {
        "surrogate": surrogate,
        "analysis": with_imported_observables(analysis),
        "test": split_keys.test,
        "seed": settings.seed,
        "protocol": config["protocol"],
    }
    source = Source(subject, origin, source_keys, settings, split_keys.test, surrogate, coarse, config.get("costs"))
    return replace(source, goal=goal), arguments, tracking


def _coarse_sources(config: dict[str, Any], finest: EnsembleSettings, origin: Any) -> tuple[Source, ...]:
    """Return the source of each entry of the list `coarse`, which has the keys that differ from the finest level's."""
    entries, sources = config.get("coarse") or [], []
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError("coarse must list the coarser levels, such as [{field: {cells: 100}, ensemble: {size: 400}}].")
    has_column = getattr(origin, "fidelity", None) is not None
    if entries and (has_column or finest.design == SEQUENTIAL or config["protocol"] == "paper"):
        raise InputError("coarse cannot go with source.fidelity, a sequential design or protocol=paper; drop one.")
    if not has_column and config.get("costs") is not None:
        if not entries:
            raise InputError("costs are those of the levels of fidelity; set coarse or source.fidelity too.")
        checked_costs(config["costs"], list(range(len(entries) + 1)))
    for number, entry in enumerate(entries):
        check_keys(f"coarse.{number}", entry, _KEYS_OF_A_LEVEL)
        with in_section(f"coarse.{number}", _KEYS_OF_A_LEVEL):
            level = _merged(config, entry)
            if isinstance(laws := level["source"].get("laws"), dict):
                level["source"] = level["source"] | {"laws": _coarse_laws(laws, config["source"].get("laws") or {})}
            subject, own_origin, keys = _read_source(level)
            settings = _build_in_two_parts("ensemble", level, SplitKeys, EnsembleSettings)[1]
            if not entry.keys() - {"ensemble"}:
                raise InputError("This level is the finest one again; give it another solver, field or source.")
            if settings.design == SEQUENTIAL:
                raise InputError("A coarse level cannot have a sequential design; choose another ensemble.design.")
        sources.append(Source(subject, own_origin, keys, settings))
    return tuple(sources)


def _coarse_laws(laws: dict[str, Any], finest: dict[str, Any]) -> dict[str, Any]:
    """Return a coarse level's laws without those set to null. A field on other cells takes the finest one's terms."""
    found = {name: law for name, law in laws.items() if law}
    for name, law in found.items():
        fine = finest.get(name)
        if isinstance(law, dict) and isinstance(fine, dict) and law.get("law") == "field":
            changed = {key for key in {*law, *fine} if law.get(key) != fine.get(key)}
            if changed & {"cells", "centres"} and not changed & {
                "length",
                "covariance",
                "smoothness",
                "terms",
                "variance",
            }:
                found[name] = law | {"terms_of": fine}
    return found


def _merged(base: Any, changes: Any) -> Any:
    """Return nested mappings with these changes. A change that names another class or law replaces the whole."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    if any(changes.get(key, base.get(key)) != base.get(key) for key in ("_target_", "law")):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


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
        constraints=source_keys.constraints,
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

    return user_function("source.features", keys.features)() if keys.features else field_features(origin)


def with_imported_observables(analysis: AnalysisSettings) -> AnalysisSettings:
    """Return the settings with each observable of the form module:function imported, and the others' names checked."""
    observables = {
        name: user_function("analysis.observables", observable) if ":" in str(observable) else observable
        for name, observable in analysis._observables.items()
    }
    analysis = replace(analysis, observables=observables)
    analysis._check()
    return analysis
