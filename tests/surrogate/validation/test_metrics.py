import numpy as np
import pytest

from bispectral.surrogate.validation._metrics import q2, relative_error


def test_errors_by_hand():
    true, predicted, weights = np.array([[1.0, 2], [3, 2]]), np.array([[1.0, 3], [3, 2]]), np.array([3.0, 1])
    assert relative_error(true, predicted, weights) == pytest.approx((1 / 38) ** 0.5)
    assert q2(true, predicted, weights) == pytest.approx(1 - 1 / 6)
