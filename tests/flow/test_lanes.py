"""The vector type against NumPy, and the solver built on it against itself on a processor without vectors."""

import os
import subprocess
import sys

import numba
import numpy as np

from bispectral.fields import PorosityField
from bispectral.flow import solve
from bispectral.flow._mesh import WIDTH
from bispectral.flow.kernels._lanes import (
    anywhere,
    broadcast,
    lane_numbers,
    load,
    load_scalar,
    preceding,
    store,
    swapped,
    total,
    where,
)


def test_operations_are_numpys():
    @numba.njit
    def compute(values, out):
        a, b = load(values, 0), load(values, WIDTH)
        store(out[0], 0, (2 - a) / b + -a * 0.5)
        store(out[1], 0, where(a > b, a, 7.0) + where(a >= a, broadcast(1.0), b))
        store(out[2], 0, preceding(a, b))
        store(out[3], 0, swapped(b) + lane_numbers() * load_scalar(values, 1))
        return total(b), anywhere(b > 3), anywhere(a > 3)

    values, out = np.random.default_rng(0).standard_normal(2 * WIDTH), np.empty((4, WIDTH))
    values[2], values[-1] = np.nan, 4.0
    a, b = values.reshape(2, WIDTH)
    assert compute(values, out) == (np.cumsum(b)[-1], True, False)
    expected = [(2 - a) / b - a / 2, np.where(a > b, a, 7) + np.where(a >= a, 1, b), values[WIDTH - 1 : -1]]
    expected.append(b[np.arange(WIDTH) ^ 1] + np.arange(WIDTH) * a[1])
    np.testing.assert_allclose(out, expected, rtol=1e-14)


def test_the_plainest_processor_gives_the_same_curves(tmp_path):
    porosity = PorosityField(cells=101).realize(np.random.default_rng(0).standard_normal((3, 100)))
    np.save(tmp_path / "porosity.npy", porosity)
    script = (
        "import numpy as np; from bispectral.flow import solve\n"
        "np.save('curves.npy', solve(np.load('porosity.npy')).inlet_saturation)"
    )
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_BOUNDSCHECK": "1"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | generic, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "curves.npy"), solve(porosity).inlet_saturation, atol=1e-9)
