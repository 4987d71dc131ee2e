"""The estimator among scikit-learn's tools, and on messy data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import toy

import bispectral
from bispectral import BispectralSurrogate, BispectralWarning, InputError
from bispectral.surrogate import GaussianProcess, L1Chaos, evidence_of

KINDS = ["l1_chaos", "adaptive_chaos", "gaussian_process"]
QUICK = L1Chaos(max_degree=2, folds=3)
X, Y, T = toy(120)
ignore_doubts = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")


@ignore_doubts
@parametrize_with_checks(
    [BispectralSurrogate(regression=QUICK), BispectralSurrogate(regression=GaussianProcess(iterations=5))]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@ignore_doubts
def test_pipeline_and_grid_search():
    pipeline = make_pipeline(StandardScaler(), BispectralSurrogate(T, regression=clone(QUICK)))
    search = GridSearchCV(pipeline, {"bispectralsurrogate__regression__max_degree": [1, 2]}, cv=3).fit(X, Y)
    assert search.best_params_ == {"bispectralsurrogate__regression__max_degree": 2}
    assert search.best_score_ > 0.98


@ignore_doubts
def test_data_frames_are_read_by_name():
    frame = pd.DataFrame(X, columns=list("abcdef"))
    from_frame = BispectralSurrogate(T, regression=QUICK).fit(frame, pd.DataFrame(Y))
    named = BispectralSurrogate(T, regression=QUICK, input_names=list("abcdef")).fit(X, Y)
    assert from_frame.kept_inputs_ == ("a", "b", "c")
    np.testing.assert_allclose(named.predict(frame[list("fedcba")]), from_frame.predict(frame))
    with pytest.raises(InputError, match="lacks the inputs a"):
        named.predict(frame.rename(columns={"a": "z"}))
    with pytest.raises(ValueError, match="same order"):
        from_frame.predict(frame[list("fedcba")])


@ignore_doubts
@pytest.mark.parametrize("regression", KINDS)
@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_scale_does_not_matter(regression, scale):
    def predictions(s):
        model = BispectralSurrogate(T * s, regression=regression).fit((X + 9) * s, Y * s)
        return np.array([model.predict((X[:9] + 8.9) * s), *model.predict_band((X[:9] + 8.9) * s)]) / s

    np.testing.assert_allclose(predictions(scale), predictions(1), rtol=1e-4)


@pytest.mark.parametrize("regression", [*KINDS, "auto"])
def test_constant_inputs_and_constant_stretches(regression):
    inputs, outputs = np.column_stack([np.full(120, 0.1), X]), np.column_stack([np.full((120, 5), 0.3), Y])
    with pytest.warns(BispectralWarning) as caught:
        model = BispectralSurrogate(regression=regression).fit(inputs, outputs)
    assert any("set aside: x1" in str(warning.message) for warning in caught)
    assert "x1" not in model.kept_inputs_
    assert (model.predict(inputs)[:, :5] == 0.3).all()
    assert np.isfinite(model.predict_band(inputs)).all()
    with pytest.warns(BispectralWarning, match="x1 = 0.2"):
        model.predict(inputs * [2, 1, 1, 1, 1, 1, 1])


@pytest.mark.parametrize("regression", [*KINDS, "auto"])
@pytest.mark.parametrize("value", [0.0, 0.1])
def test_constant_output(regression, value):
    with pytest.warns(BispectralWarning, match="same in every run"):
        model = BispectralSurrogate(regression=regression).fit(X, np.full((120, 4), value))
    assert (model.predict(X) == value).all()


@ignore_doubts
def test_repeated_rows_do_not_flatter_cross_validation():
    rng = np.random.default_rng(0)
    inputs, noise = np.tile(rng.standard_normal((30, 2)), (4, 1)), np.tile(rng.standard_normal(30), 4)
    once, repeated = (BispectralSurrogate(regression="gaussian_process").fit(inputs[:n], noise[:n]) for n in (30, 120))
    assert repeated.q2_cv_ == pytest.approx(once.q2_cv_, abs=1e-9)


def test_extrapolation_names_the_input_and_ordinary_draws_do_not_warn():
    model = BispectralSurrogate(T, regression="adaptive_chaos").fit(X, Y)
    with pytest.warns(BispectralWarning, match=r"outside the training range.*x2 = 8 "):
        model.predict([[0, 8, 0, 0, 0, 0]])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.predict(toy(50, seed=3)[0])


def test_contradicted_laws_and_dependent_inputs_warn():
    with pytest.warns(BispectralWarning, match="contradict the declared law of x2 ~ uniform"):
        BispectralSurrogate(regression="adaptive_chaos", laws={"x2": stats.uniform(-9, 18)}).fit(X, Y)
    tied = np.column_stack([X, X[:, 0] + 0.3 * X[:, 5] ** 2])
    with pytest.warns(BispectralWarning, match="dependent: x1 with x7"):
        assert BispectralSurrogate(regression="gaussian_process").fit(tied, Y).score(tied, Y) > 0.99


@ignore_doubts
def test_bounds_hold():
    model = BispectralSurrogate(regression=QUICK, bounds=(0, None)).fit(X, np.maximum(Y - 3, 0))
    assert model.predict(X).min() == 0


@pytest.mark.parametrize(
    ("settings", "data", "message"),
    [
        ({}, (X, Y[:-1]), "inconsistent numbers of samples"),
        ({}, (X[:4], Y[:4]), "too few"),
        ({}, (X, Y * np.nan), "NaN"),
        ({}, (np.zeros((5, 20_001)), Y[:5]), "past the limit of 20,000"),
        ({"grid": T[:-1]}, (X, Y), "one grid point a value"),
        ({"grid": np.roll(T, 1)}, (X, Y), "rise or fall"),
        ({"weights": -T}, (X, Y), "positive"),
        ({"regression": "kriging"}, (X, Y), "l1_chaos, adaptive_chaos"),
        ({"modes": 0}, (X, Y), "modes must be"),
        ({"bounds": (3, None)}, (X, Y), "past the bounds"),
        ({"laws": {"y": stats.norm()}}, (X, Y), "laws names y"),
        ({"laws": stats.norm}, (X, Y), "no law"),
        ({"input_names": "aabbcc"}, (X, Y), "different names"),
    ],
)
def test_bad_input_is_named(settings, data, message):
    with pytest.raises(InputError, match=message):
        BispectralSurrogate(**settings).fit(*data)


@pytest.mark.parametrize("regression", ["l1_chaos", "adaptive_chaos"])
@pytest.mark.parametrize("levels", [2, 3])
def test_an_input_with_few_levels_is_interpolated_plainly(regression, levels):
    rng = np.random.default_rng(0)
    inputs = np.column_stack([rng.integers(1, levels + 1, 150), rng.random(150)])
    with pytest.warns(BispectralWarning, match="few levels are treated as continuous: x1"):
        model = BispectralSurrogate(regression=regression, laws={"x1": stats.uniform(1, levels - 1)}).fit(
            inputs, inputs[:, 0] ** (levels - 1) + inputs[:, 1]
        )
    assert model.predict([[1.5, 0.5]]) == pytest.approx(1.5 ** (levels - 1) + 0.5)


@ignore_doubts
def test_input_names_pick_a_frames_columns():
    frame = pd.DataFrame(X[:, :2], columns=["a", "b"])
    model = BispectralSurrogate(regression=QUICK, input_names=["b", "a"]).fit(frame, frame["a"])
    assert model.kept_inputs_ == ("a",)
    np.testing.assert_allclose(model.predict(frame), frame["a"], atol=1e-9)


def test_the_band_of_an_exact_fit_holds_despite_rounding():
    exact = X[:, :2] @ [T, T**2]
    lower, upper = BispectralSurrogate(T, regression="adaptive_chaos").fit(X[:60], exact[:60]).predict_band(X)
    assert ((lower <= exact) & (exact <= upper)).all() and (upper - lower).max() < 1e-9


@ignore_doubts
def test_frames_are_read_by_name_and_a_failed_refit_changes_nothing():
    frame, curves = pd.DataFrame(X, columns=list("abcdef")), pd.DataFrame(Y)
    usual = BispectralSurrogate(regression=QUICK).fit(frame, curves, screen_on=(frame, curves))
    model = BispectralSurrogate(regression=QUICK).fit(
        frame, curves, screen_on=(frame.iloc[:, ::-1], curves.iloc[:, ::-1])
    )
    assert model.kept_inputs_ == usual.kept_inputs_
    with pytest.raises(InputError, match="too few"):
        model.fit(frame.iloc[:3, ::-1], Y[:3])
    np.testing.assert_array_equal(model.predict(frame), usual.predict(frame))


@ignore_doubts
@pytest.mark.parametrize("state", [None, np.random.RandomState(1), np.random.default_rng(1)])
def test_any_random_state_of_scikit_learn(state, tmp_path):
    model = BispectralSurrogate(regression=QUICK, random_state=state).fit(X, Y)
    model.save(tmp_path / "model.npz")
    again = clone(bispectral.load(tmp_path / "model.npz")).fit(X, Y)
    assert again.q2_cv_ == model.q2_cv_ and model.random_state is state
    assert "allow_pickle" not in np.load(tmp_path / "model.npz")


def test_a_table_with_a_misspelt_default_name_is_not_read_out_of_order():
    X, Y, _ = toy(30, inputs=3)
    model = BispectralSurrogate().fit(X, Y, screen_on=())
    assert not evidence_of(model).saw_test_runs
    with pytest.raises(InputError, match="lacks the inputs x1"):
        model.predict(pd.DataFrame(X[:, ::-1], columns=["x3", "x2", "xx1"]))


@pytest.mark.parametrize(
    ("law", "values"), [(stats.loguniform(10, 1000), [2, 0, -5]), (stats.uniform(0.01, 1), [-0.05])]
)
def test_a_positive_input_is_warned_of_far_below_its_runs(law, values):
    inputs = law.ppf((np.arange(40)[:, None] + 0.5) / 40)
    model = BispectralSurrogate(regression="gaussian_process").fit(inputs, np.log(inputs) * T)
    with warnings.catch_warnings(action="error"):
        model.predict(law.ppf([[0.0], [1.0]]))
    for value in values:
        with pytest.warns(BispectralWarning, match="outside the training range"):
            model.predict([[value]])
