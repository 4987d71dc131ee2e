import json

import numpy as np
import pytest
from hypothesis import given, strategies as st
from sklearn.base import clone
from support import toy

import bispectral
from bispectral import BispectralSurrogate, InputError
from bispectral.surrogate import FieldFeatures, L1Chaos

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
X, Y, T = toy(30, inputs=4, points=9)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "surrogate.npz"
    BispectralSurrogate(T, regression="adaptive_chaos").fit(X, Y).save(path)
    return path


@given(
    regression=st.sampled_from([L1Chaos(max_degree=2, folds=2), "adaptive_chaos", "gaussian_process"]),
    names=st.none() | st.lists(st.text(max_size=8), min_size=4, max_size=4, unique=True),
    scale=st.sampled_from([1e-20, 1.0, 1e20]),
    scalar=st.booleans(),
    features=st.booleans(),
    bounds=st.sampled_from([None, (0, None)]),
)
def test_round_trip(saved, regression, names, scale, scalar, features, bounds):
    field = FieldFeatures(np.eye(4) / 4, [lambda z: np.exp(z)], n_global=2, n_local=2) if features else None
    outputs = scale * (Y[:, 4] if scalar else Y)
    model = BispectralSurrogate(regression=regression, input_names=names, features=field, bounds=bounds).fit(X, outputs)
    model.save(saved.with_name("no suffix"))
    loaded = bispectral.load(saved.with_name("no suffix"))
    np.testing.assert_array_equal(loaded.predict(X + 0.1), model.predict(X + 0.1))
    np.testing.assert_array_equal(loaded.predict_band(X), model.predict_band(X))
    for name in ("input_names_", "laws_", "cross_validation_", "q2_cv_", "description_"):
        assert getattr(loaded, name) == getattr(model, name)
    np.testing.assert_allclose(clone(loaded).fit(X, outputs).predict(X), model.predict(X))  # its settings came too


@given(place=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_damage_is_refused_or_harmless(saved, place, cut):
    content = bytearray(saved.read_bytes())
    content[int(place * len(content))] ^= 0x55
    damaged = saved.with_name("damaged.npz")
    damaged.write_bytes(content[: int(place * len(content))] if cut else content)
    try:
        model = bispectral.load(damaged)
    except InputError as error:
        assert "damaged" in str(error)
    else:  # the byte was one that the zip format does not use
        np.testing.assert_array_equal(model.predict_band(X), bispectral.load(saved).predict_band(X))


def rewritten(saved, folder, change):
    with np.load(saved) as archive:
        arrays = dict(archive)
    header = change(json.loads(arrays["header"].tobytes()), arrays)
    np.savez(folder / "changed.npz", **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    return folder / "changed.npz"


def test_newer_foreign_and_pickled_files_are_refused(saved, tmp_path):
    with pytest.raises(InputError, match="version 99.*upgrade"):
        bispectral.load(rewritten(saved, tmp_path, lambda header, _: header | {"version": 99}))
    with pytest.raises(InputError, match="uses Popen"):
        bispectral.load(rewritten(saved, tmp_path, lambda h, _: h | {"content": {"class": "Popen", "fields": {}}}))

    def pickled(header, arrays):
        arrays.update(dict.fromkeys(set(arrays) - {"header"}, np.array([{}], dtype=object)))
        return header

    with pytest.raises(InputError, match="allow_pickle"):
        bispectral.load(rewritten(saved, tmp_path, pickled))
    np.savez(tmp_path / "other.npz", X=X)
    with pytest.raises(InputError, match="not a bispectral surrogate"):
        bispectral.load(tmp_path / "other.npz")
    with pytest.raises(InputError, match="No such file"):
        bispectral.load(tmp_path / "absent.npz")
