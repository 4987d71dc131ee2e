"""How often a study's Q2 flatters it without a warning, and how often a sound study gets one."""

import argparse
import itertools
import warnings
from typing import NamedTuple

import joblib
import numpy as np
from common import markdown
from problems import DESIGNS, DEVELOPED_ON, PROBLEMS, UNSEEN, T, inputs_of

from bispectral import BispectralSurrogate
from bispectral.ensemble import Ensemble, design
from bispectral.study import AnalysisSettings, run_study

KINDS = ("auto", "l1_chaos", "adaptive_chaos", "gaussian_process")
CLEAN = ("random", "latin_hypercube", "sobol", "Saltelli", "replicated")
QUICK = AnalysisSettings(figures=False, learning_curve=False, samples=200, sobol_samples=[100])


class Outcome(NamedTuple):
    """One study: the Q2 that it led with, its Q2 on 2,000 new runs, and its warnings."""

    problem: str
    design: str
    reported: float
    true: float
    warnings: tuple[str, ...]

    @property
    def is_sound(self) -> bool:
        return self.design in CLEAN and self.true >= 0.95


def outcome(name: str, kind: str, runs: int, seed: int) -> Outcome:
    """The seed also picks the regression, and with the size whether the laws are declared."""
    problem, generator = PROBLEMS[name], np.random.default_rng(seed)
    X, fresh = inputs_of(kind, problem.laws, runs, seed), design(problem.laws, 2000, seed=10_000 + seed)
    noise = 0.05 * problem(fresh).std(axis=0) * (kind == "replicated")
    Y, truth = (problem(rows) + noise * generator.standard_normal((len(rows), len(T))) for rows in (X, fresh))
    ensemble = Ensemble(X, Y, T, np.ones(len(T)), tuple(f"x{j}" for j in range(X.shape[1])), np.arange(len(X)))
    laws = problem.laws if (seed + (runs > 100)) % 2 else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        study = run_study(ensemble, BispectralSurrogate(regression=KINDS[seed % 4], laws=laws), analysis=QUICK)
        reported = study.metrics["q2_test" if len(study.test) else "q2_cv"]
        return Outcome(name, kind, reported, study.model.score(fresh, truth), study.warnings)


def row(title: str, found: list[Outcome]) -> list[object]:
    excess = np.array([one.reported - one.true for one in found])
    quiet, sound = np.array([not one.warnings for one in found]), [one for one in found if one.is_sound]
    alarms = sum(bool(one.warnings) for one in sound)
    return [
        *(title, len(found), (excess > 0.15).sum(), (excess[quiet] > 0.15).sum()),
        f"{excess[quiet].max():.2f}" if quiet.any() else "all warn",
        f"{alarms} of {len(sound)} ({alarms / len(sound):.1%})" if sound else "",
    ]


def main() -> list[Outcome]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(500, 504), help="tuning used lower ones")
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=PROBLEMS, metavar="NAME")
    given = parser.parse_args()
    cases = itertools.product(given.problems, DESIGNS, (40, 150), given.seeds)
    found = joblib.Parallel(n_jobs=-1)(joblib.delayed(outcome)(*case) for case in cases)
    parts = {kind: [one for one in found if one.design == kind] for kind in DESIGNS}
    for title, names in (("problems developed on", DEVELOPED_ON), ("other problems", UNSEEN), ("all", PROBLEMS)):
        parts[title] = [one for one in found if one.problem in names]
    header = ["design", "studies", "Q2 over 0.15 too high", "of those, unwarned", "largest unwarned excess"]
    print(markdown([*header, "sound studies warned"], [row(title, part) for title, part in parts.items() if part]))
    return found


if __name__ == "__main__":
    main()
