"""From a simulator and a design to an ensemble."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bispectral._inputs import Law, declared_copula, rank_correlation
from bispectral._support.checks import check_size
from bispectral._support.errors import InputError
from bispectral._support.findings import recorded_findings, sentences
from bispectral.ensemble._ensemble import Ensemble
from bispectral.ensemble.running._filling import Filler
from bispectral.ensemble.running._settings import SEQUENTIAL, EnsembleSettings
from bispectral.ensemble.simulators import Simulator


def input_laws(simulator: Simulator, laws: Mapping[str, Any] | None) -> dict[str, Law]:
    """The inputs of a simulator by name: its own, or else the declared ones."""
    if not isinstance(laws, Mapping | None):
        raise InputError("laws must map each input's name to its law, such as {'k': Law('norm')}.")
    own = simulator.laws()
    if own and laws:
        raise InputError("This simulator fixes the laws of its inputs; declare none.")
    if laws and "_default_" in laws:
        raise InputError("A simulator's inputs are those that source.laws names; name each, in place of _default_.")
    if not (own or laws):
        raise InputError("Declare the inputs under source.laws, such as {k: {law: uniform, low: 1, high: 2}}.")
    return own or {str(name): Law.of(law) for name, law in (laws or {}).items()}


def run_ensemble(
    simulator: Simulator,
    laws: Mapping[str, Any] | None = None,
    settings: EnsembleSettings | None = None,
    *,
    correlation: Any = None,
    test: int | None = None,
    surrogate: Any = None,
) -> Ensemble:
    """Run the simulator over a design of the inputs' `laws`. Failed runs are listed and left out.

    `correlation` has the rank correlations of the inputs, as a matrix or as {"a": {"b": 0.5}}.

    The last two serve a sequential design. It ends with `test` random runs, within its budget: by default a fifth, or
    none of fewer than 50. A `surrogate`, by default `regression="auto"`, lends it its features and checks `target_q2`.
    """
    if not isinstance(simulator, Simulator):
        raise InputError(f"{simulator!r} is no Simulator; for a function, use FunctionSimulator('file.py:function').")
    inputs, settings = input_laws(simulator, laws), settings or EnsembleSettings()
    grid = simulator.output_grid()[0]
    check_size(settings.size, len(inputs), 1 if grid is None else len(grid))
    ranks = rank_correlation(declared_copula(correlation, tuple(inputs)))
    with recorded_findings() as found, contextlib.ExitStack() as stack:
        filler = Filler(simulator, inputs, ranks, settings, stack)
        if settings.design == SEQUENTIAL:
            # Imported only here, since it fits surrogates and so needs scikit-learn, which is slow to import.
            from bispectral.ensemble.running._sequential import run_in_batches

            ensemble = run_in_batches(filler, test, surrogate)
        else:
            ensemble = filler.fill(filler.draw(settings.size, settings.seed, settings.design))
    return replace(ensemble, warnings=sentences(found))
