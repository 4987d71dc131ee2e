"""How the kernels are compiled."""

from typing import Any

import numba

# Fused multiply-adds only: the other fast-math flags would let a NaN pass the convergence checks.
# Kernels allocate nothing, so they go without reference counting, which costs more than their arithmetic.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "forceinline": True}
kernel: Any = numba.njit(**_OPTIONS)
