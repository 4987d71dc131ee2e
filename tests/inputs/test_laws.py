import numpy as np
import pytest
from scipy import stats

import bispectral
from bispectral import BispectralSurrogate, InputError, analysis
from bispectral._inputs import contradicted, dependent_pairs, infer_laws
from bispectral.ensemble import Law, design

LAWS = [stats.norm(3, 2), stats.uniform(1, 4), stats.beta(2, 5), stats.lognorm(0.8), stats.loguniform(1e-3, 1)]


@pytest.mark.parametrize("method", ["random", "latin_hypercube", "sobol"])
def test_designs_follow_their_laws(method):
    X = design(LAWS, 512, seed=1, method=method)
    for column, law in zip(X.T, LAWS, strict=True):
        assert stats.kstest(column, law.cdf).pvalue > 0.01
        if method != "random":  # one run in each of 512 equally likely strata
            assert len(set((law.cdf(column) * 512).astype(int))) == 512
    if method != "latin_hypercube":
        np.testing.assert_array_equal(design(LAWS, 50, seed=1, method=method), X[:50])
    assert not np.isin(design(LAWS, 512, seed=2, method=method), X).any()


def test_a_seed_means_the_same_runs_for_good():
    """Cached ensembles rely on it. These are the first two doubles of PCG64(0)."""
    np.testing.assert_array_equal(design([Law("uniform")], 2)[:, 0], [0.6369616873214543, 0.2697867137638703])


def test_spellings_of_one_law_are_equal():
    law = Law("uniform", low=1, high=5)
    assert (
        law == Law.of(stats.uniform(1, 4)) == Law.of({"law": "uniform", "loc": 1, "scale": 4}) == Law.of(law.as_dict())
    )


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({"law": "gauss"}, "not a scipy.stats law"),
        ({"law": "norm", "mean": 1}, "takes the parameters loc, scale"),
        ({"law": "norm", "scale": -1}, "not defined"),
        ({"law": "uniform", "low": 2, "high": 1}, "low below high"),
        ({"law": "beta", "a": "x", "b": 1}, "must be a finite number"),
        ("uniform(0, 1)", "no law"),
    ],
)
def test_bad_laws(law, message):
    with pytest.raises(InputError, match=message):
        Law.of(law)


def test_inference():
    X = design([*LAWS, stats.norm()], 2000, seed=3)
    laws = infer_laws(X)
    assert [law.name for law in laws] == ["norm", "uniform", "empirical", "lognorm", "loguniform", "norm"]
    assert laws[-1] == Law("norm")
    np.testing.assert_allclose(laws[1].support, [1, 5], atol=0.01)
    assert contradicted(X, laws) == []
    assert contradicted(X[:, :2], (Law("norm", loc=3.5, scale=2), Law("uniform", low=1, high=4.99))) == [0, 1]


@pytest.mark.parametrize(("runs", "inputs"), [(10, 3), (60, 100), (350, 100), (3000, 8)])
def test_independent_normal_inputs_raise_no_alarm(runs, inputs):
    for seed in range(10):
        X = np.random.default_rng(seed).standard_normal((runs, inputs))
        assert dependent_pairs(X) == [] == contradicted(X, (Law("norm"),) * inputs)
        assert inputs < 5 or set(infer_laws(X)) == {Law("norm")}


def test_kinds_of_dependence():
    a, b, c = np.random.default_rng(0).standard_normal((3, 300))
    for tied in (a + b, a**2 + 0.3 * b, a * b):
        assert dependent_pairs(np.column_stack([c, a, tied])) == [(1, 2)]
    assert dependent_pairs(np.random.default_rng(0).dirichlet(np.ones(30), 100))


@pytest.mark.parametrize(("runs", "reach"), [(20, 1), (40, 2)])
def test_few_centred_uniform_runs_are_not_taken_for_normal(runs, reach):
    names = [
        law.name
        for seed in range(20)
        for law in infer_laws(np.random.default_rng(seed).uniform(-reach, reach, (runs, 6)))
    ]
    assert names.count("uniform") > 0.85 * len(names)


class Ramp(stats.rv_continuous):
    def _cdf(self, x):
        return x**2

    def _ppf(self, p):
        return np.sqrt(p)


@pytest.mark.parametrize(
    ("given", "mean", "variance"),
    [
        (stats.truncnorm(0, np.inf), np.sqrt(2 / np.pi), 1 - 2 / np.pi),
        (stats.Normal(mu=2, sigma=3), 2, 9),
        (stats.Uniform(a=1, b=4), 2.5, 0.75),
        (2 * stats.make_distribution(stats.gamma)(a=3), 6, 12),
        (stats.rv_histogram(([3, 0, 1], [0, 1, 2, 3]), density=False), 1, 1 / 12 + 0.75),
        (Ramp(a=0, b=1, name="norm")(scale=3), 2, 0.5),
    ],
)
def test_every_kind_of_scipy_distribution(given, mean, variance, tmp_path):
    X = design([given], 60)
    BispectralSurrogate(regression="adaptive_chaos", laws=[given]).fit(X, X).save(tmp_path / "model.npz")
    model = bispectral.load(tmp_path / "model.npz")
    np.testing.assert_allclose(model.laws_[0].distribution.stats(), [mean, variance], rtol=2e-4)
    assert analysis.moments(model).mean[0] == pytest.approx(mean, rel=2e-3)
