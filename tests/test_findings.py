"""A finding stays data until it is shown."""

import pickle
import warnings

import numpy as np
import pytest

import bispectral
from bispectral import BispectralSurrogate, BispectralWarning
from bispectral._support.findings import Finding, recorded_findings, warn
from bispectral.surrogate import NO_BETTER_THAN_THE_MEAN


def test_a_users_braces_stay_text():
    name = "{q2} {0.__class__} {"
    assert str(Finding("constant", "{name} is constant.", facts={"name": name})) == f"{name} is constant."
    assert str(Finding.from_sentence(name)) == name


def test_recording_keeps_the_data_lists_it_once_and_warns_afterwards():
    finding = Finding("low_q2", "Q2 is {q2}.", "Add runs.", {"q2": 0.5})
    with pytest.warns(BispectralWarning) as issued, recorded_findings() as outer:
        with recorded_findings() as inner:
            warn(finding)
            warnings.warn("Q2 is 0.5. Add runs.", BispectralWarning, stacklevel=1)
        assert not issued
    assert inner == outer == [finding]
    assert [warning.message.args for warning in issued] == [("Q2 is 0.5. Add runs.",)]


def test_a_fits_findings_are_sentences_to_its_user_also_after_saving_or_copying(tmp_path):
    X, Y = np.random.default_rng(0).random((2, 30, 3))
    with pytest.warns(BispectralWarning), recorded_findings() as findings:
        model = BispectralSurrogate(regression="adaptive_chaos").fit(X, Y)
    assert findings[0].kind == NO_BETTER_THAN_THE_MEAN and findings[0].facts["q2"] == model.q2_cv_
    model.save(tmp_path / "model.npz")
    for copy in (model, bispectral.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):  # as joblib does
        assert copy.warnings_ == tuple(map(str, findings))
