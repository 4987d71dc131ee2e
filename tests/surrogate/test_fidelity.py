"""Coarse and fine runs in one fit."""

import numpy as np
import pandas as pd
import pytest
from support import shared

import bispectral
from bispectral import BispectralSurrogate, InputError
from bispectral.analysis import learning_curve, sobol_indices
from bispectral.calibration import Observations, calibrate
from bispectral.ensemble import Law
from bispectral.surrogate import suggest

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
T = np.linspace(0, 1, 40)
UNIT = Law("uniform", low=0, high=1)
X, NEW = np.random.default_rng(0).random((50, 3)), np.random.default_rng(1).random((200, 3))


def fine(X, t=T):
    a, b, c = X.T[:, :, None]
    return 3 + np.sin(5 * a + 3 * t) + b**2 * t + 0.2 * c


def fit(coarse, truth=fine, n=3, inputs=None, regression="gaussian_process", costs=None, **settings):
    own = X[:n] if inputs is None else inputs
    model = BispectralSurrogate(T, regression=regression, **settings)
    levels = [0] * len(X) + [1] * len(own)
    return model.fit(np.vstack([X, own]), np.vstack([coarse, truth(own)]), fidelity=levels, costs=costs)


def error(model, truth=fine):
    true = truth(NEW)
    return np.linalg.norm(np.nan_to_num(model.predict(NEW) - true)) / np.linalg.norm(true - true.mean(axis=0))


@pytest.mark.parametrize(
    "coarse",
    [fine(X) + np.cos(9 * T), fine(X) * (0.5 + T), 7 - 0.3 * fine(X), fine(X, T - 0.06)],
    ids=["offset", "factor", "gain", "shift"],
)
def test_three_fine_runs_settle_a_link(coarse):
    model = fit(coarse)
    assert error(model) < 0.05
    assert model.fidelities_[-1].is_helped and model.fidelities_[-1].e_rel_alone > 4 * model.e_rel_cv_
    assert any("Only 3 fine runs" in line for line in model.warnings_)
    with pytest.raises(InputError, match="needs 9 held-out runs, and there are 3"):
        model.predict_band(NEW)


def test_a_correction_is_learned_without_shared_inputs():
    held = []
    for seed in range(2, 7):  # one band of 14 runs holds under 85% one time in ten
        own = np.random.default_rng(seed).random((14, 3))
        model = fit(fine(X) - np.outer(X[:, 2] ** 2, T), inputs=own)
        assert error(model) < 0.3 * error(BispectralSurrogate(T, regression="gaussian_process").fit(own, fine(own)))
        lower, upper = model.predict_band(NEW)
        held.append(((lower <= fine(NEW)) & (fine(NEW) <= upper)).all(axis=1).mean())
    assert np.mean(held) > 0.85


@pytest.mark.parametrize("regression", ["gaussian_process", "l1_chaos"])
def test_misleading_runs_leave_the_fine_runs_own_surrogate(regression):
    model = fit(np.cos(np.outer(9 * X[:, 2], T)), n=12, regression=regression, costs=[1, 1000])
    alone = BispectralSurrogate(T, regression=regression).fit(X[:12], fine(X[:12]))
    assert np.array_equal(model.predict(NEW), alone.predict(NEW)) and model.q2_cv_ == alone.q2_cv_
    assert not model.fidelities_[-1].is_helped and model.next_level_ == 1


def test_no_q2_is_earned_on_coarse_runs():
    """The levels are equal, and rough. A fold that saw a held-out run's coarse twin would be exact."""

    def rough(X):
        return np.outer(np.sin(40 * X[:, 0]) * np.sin(37 * X[:, 1]), T) + 2 * X[:, [2]]

    model = fit(rough(X), rough, n=15)
    assert abs(model.q2_cv_ - model.score(NEW, rough(NEW))) < 0.2 and model.q2_cv_ < 0.9


def test_indices_and_calibration_are_of_the_finest_level():
    def truth(X):
        return np.outer(X[:, 0], np.ones(40)) + np.outer(2 * X[:, 1], np.ones(40)) + np.outer(X[:, 2], T - 0.5) / 1e3

    model = fit(truth(X) - X[:, [1]] + 5, truth, n=10, laws=UNIT)
    indices = sobol_indices(model)
    assert np.allclose(indices.total, [0.2, 0.8, 0], atol=0.01)
    model = fit(fine(X) - 1, n=6, laws=UNIT)
    posterior = calibrate(Observations(model, T, fine(np.array([[0.4, 0.7, 0.5]]))[0], noise=0.02))
    assert np.allclose(posterior.samples.mean(axis=0)[:2], [0.4, 0.7], atol=0.03)


def test_three_levels_with_a_useless_one_between():
    levels = [1] * 50 + [2.5] * 8 + [4] * 4
    Y = np.vstack([fine(X) + T, np.cos(np.outer(9 * X[:8, 2], T)), fine(X[:4])])
    model = BispectralSurrogate(T, regression="gaussian_process").fit(np.vstack([X, X[:8], X[:4]]), Y, fidelity=levels)
    assert error(model) < 0.05 and [level.level for level in model.fidelities_] == [1, 2.5, 4]
    assert model.fidelities_[0].correlation > 0.999 and model.fidelities_[1].error_share == 0


def test_a_coarse_level_may_lack_points_and_inputs():
    coarse = fine(X * [1, 1, 0])
    coarse[:, 1:-1:2] = np.nan
    own = np.random.default_rng(3).random((10, 3))
    inputs = pd.DataFrame(np.vstack([X * [1, 1, np.nan], own]), columns=["a", "b", "c"])
    model = BispectralSurrogate(T, regression="gaussian_process")
    model.fit(inputs, np.vstack([coarse, fine(own)]), fidelity=[0] * 50 + [1] * 10)
    assert model.score(pd.DataFrame(NEW, columns=["a", "b", "c"]), fine(NEW)) > 0.999
    assert any("No coarse level has c" in line for line in model.warnings_)


def test_scalars_and_own_ends():
    inputs, levels = np.vstack([X, X[:4]]), [0] * 50 + [1] * 4
    values = np.append(2 * fine(X)[:, 9] + 1, fine(X[:4])[:, 9])
    model = BispectralSurrogate(regression="gaussian_process").fit(inputs, values, fidelity=levels)
    assert model.score(NEW, fine(NEW)[:, 9]) > 0.999

    def discharge(X, life):
        end = life * (0.4 + 0.4 * X[:, [0]])
        return np.where(end >= T, 2 + X[:, [1]] - (T / end) ** 2, np.nan)

    model = fit(discharge(X, 1.2), lambda X: discharge(X, 1), n=6)
    lengths = [np.isfinite(curves).sum(axis=1) for curves in (model.predict(NEW), discharge(NEW, 1))]
    assert np.abs(lengths[0] - lengths[1]).mean() < 1


def test_costs_pick_the_level_that_limits_the_error_and_suggest_follows(tmp_path):
    def hard(X):
        return fine(X) + np.outer(np.sin(11 * X[:, 1] + 7 * X[:, 2]), T)

    coarse_limits = fit(hard(X) + 1, hard, n=8, costs=[1, 20])
    link_limits = fit(fine(X) + 1, lambda X: fine(X) + 0.1 * np.sin(9 * X[:, [2]]), costs={0: 1, 1: 20})
    assert (coarse_limits.next_level_, link_limits.next_level_) == (0, 1)
    coarse_limits.save(tmp_path / "model.npz")
    loaded = bispectral.load(tmp_path / "model.npz")
    assert np.array_equal(loaded.predict(NEW), coarse_limits.predict(NEW))
    assert suggest(loaded, 4).level == 0 and suggest(loaded, 4).chosen.any()
    assert suggest(link_limits, 4).level == 1 and not suggest(link_limits, 4).chosen.any()
    with pytest.raises(InputError, match="has the levels 0, 1"):
        suggest(loaded, 4, level=2)
    with pytest.raises(InputError, match="no one learning curve"):
        learning_curve(loaded, X, hard(X), NEW, hard(NEW))


def test_chosen_fine_runs_are_fitted_and_not_scored():
    inputs, levels = np.vstack([X, NEW[:9]]), [0] * 50 + [1] * 9
    model = BispectralSurrogate(T, regression="gaussian_process")
    model.fit(inputs, np.vstack([fine(X) + 1, fine(NEW[:9])]), fidelity=levels, chosen=NEW[6:9])
    assert any("Only 6 fine runs" in line for line in model.warnings_) and error(model) < 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fidelity": [0] * 48 + [1] * 2}, "Level 1 has 2 different runs"),
        ({"fidelity": [0] * 4 + [1] * 46}, "Level 0 has 4 different runs"),
        ({"fidelity": [0, 1]}, "a number for each of the 50 runs"),
        ({"fidelity": ["low"] * 40 + ["high"] * 10}, "a number for each"),
        ({"fidelity": [0] * 40 + [1] * 10, "costs": [1]}, "each of the levels 0, 1"),
        ({"fidelity": [0] * 40 + [1] * 10, "costs": [0, 1]}, "Each of costs"),
        ({"costs": [1, 2]}, "give fidelity too"),
    ],
)
def test_bad_levels_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        BispectralSurrogate(T).fit(X, fine(X), **arguments)


def test_levels_that_seem_reversed_are_warned_of():
    model = BispectralSurrogate(T).fit(X, fine(X), fidelity=[0.1] * 8 + [1] * 42)
    assert any("yet it has the most runs" in line for line in model.warnings_)


def test_matter_power():
    def table(name):
        return np.loadtxt(shared("data/matter_power") / f"{name}.txt")

    X, Y = (np.vstack([table(f"train_{side}_fidelity_{level}") for level in (0, 1)]) for side in ("input", "output"))
    model = BispectralSurrogate(regression="auto").fit(X, Y, fidelity=[0] * 50 + [1] * 3)
    true = table("test_output")
    spread = np.linalg.norm(true - np.vstack([true, Y[50:]]).mean(axis=0))
    assert np.linalg.norm(model.predict(table("test_input")) - true) / spread <= 0.027
