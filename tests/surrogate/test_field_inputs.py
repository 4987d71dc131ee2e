"""Maps and series that the runs were given, as the inputs of the estimator."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from support import shared

import bispectral
from bispectral import BispectralSurrogate, InputError
from bispectral.analysis import influence_maps, moments, shapley_effects, sobol_indices
from bispectral.calibration import calibrate
from bispectral.surrogate import FieldProcess, suggest

QUICK = FieldProcess(parts=6, steps=300)


def runoff(runs, seed):
    """Independent rain on 40 days, which a store lets out; and a gain."""
    generator = np.random.default_rng(seed)
    rain, gain = generator.normal(size=(runs, 40)), generator.normal(size=runs)
    return {"rain": rain, "gain": gain}, lfilter([1], [1, -0.7], rain) + gain[:, None]


@pytest.fixture(scope="module")
def model():
    return BispectralSurrogate(regression=QUICK).fit(*runoff(400, 0))


def test_new_series_are_predicted_in_every_form_and_after_saving(model, tmp_path):
    X, Y = runoff(50, 1)
    assert model.score(X, Y) > 0.97 and not model.warnings_
    predicted, table = model.predict(X), np.column_stack(list(X.values()))
    model.save(tmp_path / "model.npz")
    for same in (table, pd.DataFrame(table, columns=model.input_names_), dict(reversed(X.items()))):
        assert np.allclose(bispectral.load(tmp_path / "model.npz").predict(same), predicted)
    assert np.allclose(model.predict({"rain": X["rain"][0], "gain": X["gain"]})[0], predicted[0])


def test_a_series_has_one_index_and_a_map_that_agree_with_the_closed_form(model):
    response = lfilter([1], [1, -0.7], np.eye(40))  # (days of rain, days of flow)
    by_day = response**2 @ model.weights_ / model.weights_.sum()
    exact = by_day / (by_day.sum() + 1)
    indices = sobol_indices(model)
    assert indices.input_names == ("rain", "gain")
    assert indices.total == pytest.approx([exact.sum(), 1 - exact.sum()], abs=0.04)
    assert moments(model).std[-1] == pytest.approx(np.sqrt((response[:, -1] ** 2).sum() + 1), rel=0.1)

    shares = influence_maps(model, {"last": lambda curve, grid: curve[-1]})["rain"]
    assert shares.runs == 400 and abs(shares.output - exact).max() < 0.015
    last = response[:, -1] ** 2 / ((response[:, -1] ** 2).sum() + 1)
    assert abs(shares.observables["last"] - last).max() < 0.1


def test_what_needs_a_law_is_refused_with_the_reason(model):
    for ask in (lambda: suggest(model, 3), lambda: calibrate(model, [0.5], [0.0], noise=0.1)):
        with pytest.raises(InputError, match="law of rain is known only from the runs"):
            ask()
    with pytest.raises(InputError, match="need a law for each field"):
        shapley_effects(model)


def test_a_known_series_leaves_the_other_inputs_to_calibrate(model):
    X, Y = runoff(1, 5)
    posterior = calibrate(model, model.grid_, Y[0], noise=0.1, fixed={"rain": X["rain"][0]})
    assert posterior.mean[-1] == pytest.approx(X["gain"][0], abs=0.25) and "rain[" not in str(posterior)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ({"rain": np.zeros((3, 39)), "gain": 0}, r"rain has the shape \(3, 39\), where \(runs, 40\)"),
        ({"rain": np.zeros((3, 40))}, "lack gain"),
        ({"rain": np.zeros((3, 40)), "gain": np.zeros(2)}, "3, 2 runs|3 and 2 runs"),
        ({"rain": np.full((3, 40), np.nan), "gain": 0}, "NaN"),
    ],
)
def test_bad_new_fields_are_refused(model, X, message):
    with pytest.raises(ValueError, match=message):
        model.predict(X)


def test_masked_lognormal_maps_of_other_shape_than_square():
    gaussian = gaussian_filter(np.random.default_rng(0).normal(size=(160, 12, 7)), (0, 1.5, 1.5)) * 8
    k, Y = 1e-12 * np.exp(gaussian), gaussian[:, 2:].cumsum(axis=1)
    k[:, :2, :3] = np.nan
    model = BispectralSurrogate(regression=QUICK).fit(k[:120], Y[:120])
    assert model.score(k[120:], Y[120:]) > 0.98 and model.predict(k[120]).shape == (1, 70)
    assert np.array_equal(np.isnan(influence_maps(model)["field"].output), np.isnan(k[0]))
    with pytest.raises(InputError, match=r"\(runs, 12, 7\) is expected"):
        model.predict(k.transpose(0, 2, 1))


def test_fields_that_vary_with_another_input_are_warned_of():
    X, Y = runoff(100, 0)
    X["gain"] = X["rain"].mean(axis=1) + 0.02 * X["gain"]
    with pytest.warns(UserWarning, match="rain and gain vary together"):
        BispectralSurrogate(regression=FieldProcess(parts=2, steps=0)).fit(X, Y)


def test_darcy_is_no_factorial_design_and_is_learnt():
    K, P = (np.load(shared(f"data/darcy/{name}.npy")) for name in ("permeability", "pressure"))
    model = BispectralSurrogate(regression="field_process").fit(K[:300], P[:300])
    true = P[400:700].reshape(300, -1)
    assert np.mean(np.linalg.norm(model.predict(K[400:700]) - true, axis=1) / np.linalg.norm(true, axis=1)) < 0.13
    assert not model.warnings_
