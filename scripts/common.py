"""What the scripts share: the paper's results, its ensembles, and tables."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from bispectral import BispectralSurrogate
from bispectral.ensemble import Ensemble, surrogate_for
from bispectral.harness._hydra import composed
from bispectral.harness.config import read_config


class Published(NamedTuple):
    """A row of the paper's Table 2."""

    modes: int
    degree: int
    e_rel: float


PAPER = {
    "inlet_saturation": Published(5, 2, 3.4813e-2),
    "outlet_flux": Published(7, 2, 7.5019e-3),
    "profile_100k": Published(7, 2, 3.0397e-2),
    "profile_300k": Published(11, 2, 2.1690e-2),
    "profile_600k": Published(5, 3, 8.3110e-2),
}


def configured(*overrides: str) -> tuple[Ensemble, BispectralSurrogate]:
    """The runs of `bispectral run` with these keys, and its surrogate before the fit."""
    source, arguments, _ = read_config(composed(["ensemble.progress=false", *overrides]))
    ensemble = source.load()
    return ensemble, surrogate_for(arguments["surrogate"], ensemble)


def fitted(runs: int, *overrides: str) -> tuple[BispectralSurrogate, Ensemble]:
    """That surrogate fitted to the first runs, and the whole ensemble."""
    ensemble, model = configured(*overrides)
    return model.fit(ensemble.X[:runs], ensemble.Y[:runs]), ensemble


def markdown(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    """A table."""
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))
