"""The entry point that runs a simulator over a design of its inputs, and returns an ensemble.

A *law* is an input's probability distribution. A *sequential* design chooses its runs in batches, from the results so
far, and may stop at a target of Q2: the share of the output's variance that a surrogate predicts on held-out runs.
"""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._grids.ends import ENDS
from bispectral._inputs import Law, checked_constraints, declared_copula, design, rank_correlation, rows_among
from bispectral._support.arrays import Array
from bispectral._support.checks import check_choice, check_size
from bispectral._support.errors import InputError
from bispectral._support.findings import recorded_findings, sentences
from bispectral.ensemble._ensemble import Ensemble
from bispectral.ensemble.running._filling import DesignFiller
from bispectral.ensemble.running._settings import SEQUENTIAL, EnsembleSettings
from bispectral.ensemble.simulators import Simulator
from bispectral.fields import FieldInputs


def input_laws(simulator: Simulator, laws: Mapping[str, Any] | None) -> dict[str, Law]:
    """Return the law of each input by name: those that the simulator fixes, or else the declared `laws`.

    A random field among those gives way to its coefficients.

    Raise `InputError` if there are both or neither, or if `laws` has the catch-all key "_default_".
    """
    if not isinstance(laws, Mapping | None):
        raise InputError("laws must map each input's name to its law, such as {'k': Law('norm')}.")
    fixed_laws = simulator.laws()
    if fixed_laws and laws:
        raise InputError("This simulator fixes the laws of its inputs; declare none.")
    if fixed_laws:
        return fixed_laws
    if not laws:
        raise InputError("Declare the inputs under source.laws, such as {k: {law: uniform, low: 1, high: 2}}.")
    if "_default_" in laws:
        raise InputError("A simulator's inputs are those that source.laws names; name each, in place of _default_.")
    return {name: Law.of(law) for name, law in FieldInputs.of(laws).laws.items()}


def run_ensemble(
    simulator: Simulator,
    laws: Mapping[str, Any] | None = None,
    settings: EnsembleSettings | None = None,
    *,
    correlation: Any = None,
    constraints: Sequence[str] | None = None,
    ends: str = "auto",
    test: int | None = None,
    surrogate: Any = None,
    finer_test: Ensemble | None = None,
    _guide: Any = None,
) -> Ensemble:
    """Run the simulator over a design of the inputs' `laws`. Failed runs are listed and left out.

    A law may be a `RandomField`. The simulator then gets its array, and the ensemble has its coefficients.

    `correlation` has the rank correlations of the inputs, as a matrix or as {"a": {"b": 0.5}}. `constraints` are
    linear, such as ["a + b <= 1"], and the laws are conditioned on them.

    `ends` is "own" if each run may end where its physics ends, and "shared" if a run that stops early has failed.
    "auto" means "own" if more than a fifth of the runs stop early, at different places.

    `test` and `surrogate` serve only a sequential design. Such a design ends with `test` random runs, within its
    budget: by default a fifth of all runs, or none if there are fewer than 50. The `surrogate`, by default
    `regression="auto"`, is fitted to check `target_q2`. Its `features`, which summarise a random field of the inputs,
    guide the choice of runs.

    `finer_test` is for a coarse level of fidelity: the finest level's test runs, of which there may be none. With that
    level's seed, these runs are then at its other inputs first, also if they lack some of its inputs.
    """
    if not isinstance(simulator, Simulator):
        raise InputError(f"{simulator!r} is no Simulator; for a function, use FunctionSimulator('file.py:function').")
    check_choice("ends", ends, ENDS)
    inputs = input_laws(simulator, laws)
    fields = FieldInputs.of(laws or inputs)
    simulator._take_fields(fields.fields)
    settings = settings or EnsembleSettings()
    grid = simulator.output_grid()[0]
    check_size(settings.size, len(inputs), 1 if grid is None else len(grid))  # an unknown grid has at least 1 point
    ranks = rank_correlation(declared_copula(correlation, tuple(inputs)))
    texts = checked_constraints(constraints, list(inputs))
    with recorded_findings() as findings, contextlib.ExitStack() as stack:
        filler = DesignFiller(simulator, inputs, ranks, settings, stack, ends, fields, texts)
        if settings.design == SEQUENTIAL:
            # Imported only here, since it fits surrogates and so needs scikit-learn, which is slow to import.
            from bispectral.ensemble.running._accuracy import AccuracyGuide
            from bispectral.ensemble.running._sequential import run_in_batches

            ensemble = run_in_batches(filler, test, _guide or AccuracyGuide(filler, surrogate))
        else:
            ensemble = filler.fill(_design_beside(filler, finer_test))
    return replace(ensemble, warnings=sentences(findings))


def _design_beside(filler: DesignFiller, finer_test: Ensemble | None) -> Array:
    """Return the design. Beside a finer level it is that level's, in the inputs of this one, without its test runs.

    Those rows are NaN, and as many further rows take their place.
    """
    settings, own = filler.settings, filler.inputs
    laws = dict(zip(finer_test.input_names, finer_test.laws or (), strict=False)) if finer_test is not None else {}
    is_alike = all(laws.get(name) == own[name] for name in own) and (not filler.constraints or list(laws) == list(own))
    if finer_test is None or settings.design == "latin_hypercube" or not is_alike:
        return filler.draw(settings.size, settings.seed, settings.design)
    columns, size = [finer_test.input_names.index(name) for name in own], settings.size + len(finer_test)
    if columns == list(range(len(laws))):
        X = filler.draw(size, settings.seed, settings.design)
    else:
        filler.design_inputs = finer_test.input_names
        X = design(
            laws,
            size,
            seed=settings.seed,
            method=settings.design,
            correlation=finer_test.correlation,
            constraints=finer_test.constraints,
        )
        X = X[:, columns]
    is_test = rows_among(X, finer_test.X[:, columns]) & np.isin(np.arange(size), finer_test.run_ids)
    X[is_test] = np.nan
    return X[: np.flatnonzero(~is_test)[settings.size - 1] + 1]
