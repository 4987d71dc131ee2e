import numpy as np
import pytest

from bispectral.ensemble import Ensemble
from bispectral.study._split import split_runs


@pytest.mark.parametrize("test", [None, 30])
def test_repeated_rows_do_not_leak_into_the_test(test):
    X = np.random.default_rng(0).random((80, 2))[np.r_[0:70, 0:10, 70:80, 70:80]]
    training, held_out = split_runs(Ensemble(X, X, np.arange(2), np.ones(2), ("a", "b"), np.arange(100)), test, 0)
    assert len(training) + len(held_out) == 100 and len(held_out) >= 16
    assert not np.isin(held_out.X, training.X).any()


def test_a_failed_run_of_a_design_shifts_no_other_run():
    X, ids = np.random.default_rng(0).random((58, 2)), np.delete(np.arange(60), [3, 55])
    failures = {"3": "crashed", "55": "crashed"}
    ensemble = Ensemble(X, X, np.arange(2), np.ones(2), ("a", "b"), ids, failures=failures, design="random")
    assert split_runs(ensemble, 10, 0)[1].run_ids.tolist() == [50, 51, 52, 53, 54, 56, 57, 58, 59]
