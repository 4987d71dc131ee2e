import numpy as np
import pytest
import spgl1
from support import shared, toy

from bispectral import BispectralSurrogate, BispectralWarning, InputError
from bispectral.ensemble import Law
from bispectral.fields import PorosityField, kozeny_carman
from bispectral.flow import solve
from bispectral.surrogate import Auto, FieldFeatures, GaussianProcess, L1Chaos
from bispectral.surrogate.validation._folds import split_folds
from bispectral.surrogate.validation._metrics import q2, relative_error

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
KINDS = ["l1_chaos", "adaptive_chaos", "gaussian_process", "auto"]


@pytest.mark.parametrize("regression", KINDS)
def test_each_regression_learns_and_its_band_covers(regression):
    X, Y, t = toy(2200)
    Y += 0.02 * np.outer(np.random.default_rng(5).standard_normal(2200), t**2)
    model = BispectralSurrogate(t, regression=regression).fit(X[:200], Y[:200])
    assert model.score(X[200:], Y[200:]) > 0.98
    assert model.q2_cv_ == pytest.approx(model.score(X[200:], Y[200:]), abs=0.01)
    for level, low, high in ((0.9, 0.86, 0.96), (0.5, 0.42, 0.64)):
        lower, upper = model.predict_band(X[200:], level)
        assert low < ((lower <= Y[200:]) & (Y[200:] <= upper)).all(axis=1).mean() < high
    assert (upper - lower)[:, 0].mean() < (upper - lower)[:, -1].mean() / 3  # nothing varies at t = 0
    with pytest.raises(InputError, match="needs 999 held-out runs"):
        model.predict_band(X, 0.999)


def test_cross_validation_is_the_papers():
    """One entry of the grid, redone with SPGL1 on the curves themselves."""
    X, Y, t = toy(60, inputs=3)
    regression = L1Chaos(max_degree=1, min_tau=0.8, max_tau=0.9, folds=3)
    model = BispectralSurrogate(t, regression=regression, modes=2, laws=Law("norm")).fit(X, Y)
    expansion, A, errors = model._trained.fit.expansion, np.column_stack([np.ones(60), X]), []
    for training, held_out in split_folds(np.arange(60), 3, 0):
        fits = [spgl1.spg_lasso(A[training], d, 0.8, opt_tol=1e-10)[0] for d in expansion.scores(Y[training]).T]
        errors.append(relative_error(Y[held_out], expansion.curves(A[held_out] @ np.transpose(fits)), model.weights_))
    assert model.cross_validation_[0]["e_rel"] == pytest.approx(np.mean(errors), rel=1e-6)


def test_default_grid_and_its_warnings():
    X, Y, t = toy(80, inputs=30)
    rows = BispectralSurrogate(t).fit(X[:, :3], Y).cross_validation_
    assert [(row["degree"], row["tau"]) for row in rows] == [(d, k / 10) for d in range(1, 5) for k in range(10, 41)]
    with pytest.warns(BispectralWarning, match="best tau, 0.3, is on the edge"):
        BispectralSurrogate(t, regression=L1Chaos(min_tau=0.1, max_tau=0.3)).fit(X[:, :3], Y)
    with pytest.warns(BispectralWarning, match="Degree 2 in 30 inputs needs 496 terms"):
        BispectralSurrogate(t, regression=L1Chaos(max_terms=100, max_degree=50), screening="none").fit(X, Y)
    with pytest.raises(InputError, match="Degree 9 in 30 inputs needs 211,915,132 terms"):
        BispectralSurrogate(t, regression=L1Chaos(min_degree=9, max_degree=9), screening="none").fit(X, Y)


def test_adaptive_chaos_recovers_a_sparse_polynomial_of_high_degree():
    def polynomial(X):
        return X[:, 0] ** 7 + 2 * X[:, 1] * X[:, 2] + X[:, 1] * X[:, 2] * X[:, 3] + X[:, 3]

    X = np.random.default_rng(0).uniform(-1, 1, (400, 25))
    model = BispectralSurrogate(regression="adaptive_chaos", screening="none", laws=Law("uniform", low=-1, high=1))
    np.testing.assert_allclose(model.fit(X[:200], polynomial(X[:200])).predict(X), polynomial(X), atol=1e-9)
    assert model.cross_validation_[0]["degree"] == 7


def test_gaussian_process_finds_the_length_scales_and_copes_with_many_runs():
    X, Y, t = toy(3200)
    regression = GaussianProcess(tuning_runs=150, max_centres=200)
    model = BispectralSurrogate(t, regression=regression, screening="none", validation_folds=0).fit(X[:3000], Y[:3000])
    predictor = model._trained.fit.predictor
    assert len(predictor.centres) == 200
    assert predictor.inverse_lengths[0, :3].min() > 10 * predictor.inverse_lengths[0, 3:].max()
    assert model.score(X[3000:], Y[3000:]) > 0.9999


@pytest.fixture(scope="module")
def flow():
    field, xi = PorosityField(), np.random.default_rng(11).standard_normal((260, 100))
    features = FieldFeatures(field.basis, [field.transform, lambda z: kozeny_carman(field.transform(z))])
    return xi, solve(field.realize(xi)), features


def test_auto_has_the_papers_accuracy_from_60_runs(flow):
    xi, solution, features = flow
    Y = solution.inlet_saturation
    model = BispectralSurrogate(solution.times, regression="auto", features=features).fit(xi[:60], Y[:60])
    assert relative_error(Y[60:], model.predict(xi[60:]), model.weights_) < 0.0348
    assert "field features" in model.description_
    assert model.predict(xi).min() == model.predict_band(xi)[0].min() == 0
    chosen = [row for row in model.cross_validation_ if row["chosen"]]
    assert len(chosen) == 1 and chosen[0]["e_rel"] <= 1.02 * min(row["e_rel"] for row in model.cross_validation_)


def test_alignment_helps_with_a_moving_front():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 200)
    X = rng.uniform(0.3, 0.7, (140, 2))
    Y = X[:, 1:] * np.clip((x - X[:, :1]) / 0.03, 0, 1)
    plain, aligned = (
        BispectralSurrogate(x, regression="gaussian_process", align=align).fit(X[:40], Y[:40]).score(X[40:], Y[40:])
        for align in (False, True)
    )
    assert 1 - aligned < (1 - plain) / 2
    with pytest.raises(InputError, match="align needs"):
        BispectralSurrogate(align=True).fit(X, X)


def test_auto_cross_validation_does_not_flatter_noise():
    """With screening outside the folds, the luckiest of 300 inputs would seem to predict."""
    rng = np.random.default_rng(0)
    with pytest.warns(BispectralWarning, match="no better than the mean"):
        BispectralSurrogate(regression=Auto()).fit(rng.standard_normal((40, 300)), rng.standard_normal((40, 3)))


def test_cu_flyer():
    with np.load(shared("data/cu_flyer/cu_flyer.npz")) as data:
        X, Y, grid = data["X"], data["Y"], data["grid"]
    model = BispectralSurrogate(grid, regression="gaussian_process", screening="none").fit(X[:350], Y[:350])
    assert np.sqrt(1 - q2(Y[350:], model.predict(X[350:]), model.weights_, Y[:350].mean(axis=0))) < 0.30
    assert model.dependent_inputs_
