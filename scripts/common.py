"""What the scripts share: the paper's results, its ensembles, and tables."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from bispectral import BispectralSurrogate
from bispectral.ensemble import Ensemble
from bispectral.harness._hydra import composed
from bispectral.harness._plan import Plan, make_plan
from bispectral.harness._study import fit, gather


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


def planned(*overrides: str) -> Plan:
    """The study of `bispectral run` with these keys."""
    return make_plan(composed(["ensemble.progress=false", *overrides]))


def fitted(runs: int, *overrides: str) -> tuple[BispectralSurrogate, Ensemble]:
    """That study's surrogate of its first runs, and its whole ensemble."""
    plan = planned(*overrides)
    ensemble = gather(plan)
    return fit(plan, ensemble.take(slice(runs)), ensemble), ensemble


def markdown(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    """A table."""
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))
