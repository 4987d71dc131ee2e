import numpy as np
import pytest
from scipy import optimize, stats

from bispectral import InputError
from bispectral.fields import Exponential, FileField, Gaussian, Matern, PorosityField, kozeny_carman


def exact_eigenvalues(count, length=200.0, correlation_length=10.0):
    """Of the exponential kernel: one root of a transcendental equation between each two multiples of pi / L."""
    c = 1 / correlation_length

    def equation(w):
        return (w**2 - c**2) * np.sin(w * length) - 2 * c * w * np.cos(w * length)

    roots = [optimize.brentq(equation, (k + 1e-9) * np.pi / length, (k + 1) * np.pi / length) for k in range(count)]
    return 2 * c / (np.square(roots) + c**2)


def test_eigenvalues_converge_to_their_closed_form():
    exact = exact_eigenvalues(100)
    np.testing.assert_allclose(PorosityField().eigenvalues[:10], exact[:10], rtol=3e-3)
    errors = [np.abs(PorosityField(cells=cells).eigenvalues / exact - 1).max() for cells in (800, 1600, 3200)]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.05)  # also across the change to Lanczos
    assert exact.sum() / 200 == pytest.approx(0.959, abs=1e-3)
    assert PorosityField().eigenvalues.sum() / 200 == pytest.approx(0.968, abs=1e-3)


@pytest.mark.parametrize("covariance", [Exponential(), Gaussian(), Matern(smoothness=2.5)])
def test_all_terms_rebuild_the_covariance(covariance):
    field = PorosityField(covariance, terms=60, cells=60)
    expected = covariance.correlation(np.abs(field.centres[:, None] - field.centres))
    np.testing.assert_allclose(field.basis @ field.basis.T, expected, atol=1e-10)
    assert (field.basis[0] >= 0).all()


def test_matern_has_its_closed_forms():
    r = np.linspace(0, 50, 20)
    np.testing.assert_allclose(Matern(smoothness=0.5).correlation(r), np.exp(-r / 10))
    np.testing.assert_allclose(
        Matern(smoothness=1.5).correlation(r), (1 + 3**0.5 * r / 10) * np.exp(-(3**0.5) * r / 10)
    )


def test_porosity_has_the_beta_law():
    field, z = PorosityField(), np.random.default_rng(0).uniform(-5, 5, 500)
    assert (field.alpha - 1) / (field.alpha + field.beta - 2) == pytest.approx(0.15)
    np.testing.assert_allclose(field.transform(z), stats.beta(20, field.beta).ppf(stats.norm.cdf(z)), atol=1e-8)
    far = field.transform([-20, -8.001, -8, 8, 8.001, 8.5, 20])
    assert (np.diff([0, *far, 1]) > 0).all()


def test_a_realization_does_not_depend_on_its_batch():
    xi = np.random.default_rng(0).standard_normal((37, 100))
    np.testing.assert_array_equal(PorosityField().realize(xi)[11], PorosityField().realize(xi[11]))


def test_kozeny_carman():
    np.testing.assert_allclose(kozeny_carman([0.15, 0.3]), [5e-20, 5e-20 * 8 * (0.85 / 0.7) ** 2])


def test_file_field(tmp_path):
    (tmp_path / "rock.csv").write_text("x;Porosity\n0,5;0,1\n1,5;0,25\n")
    np.testing.assert_array_equal(FileField(str(tmp_path / "rock.csv")).realize(), [0.1, 0.25])


def test_bad_input_is_named():
    with pytest.raises(InputError, match="more than cells"):
        PorosityField(cells=50)
    with pytest.raises(InputError, match=r"\(runs, 100\)"):
        PorosityField().realize(np.zeros(99))
