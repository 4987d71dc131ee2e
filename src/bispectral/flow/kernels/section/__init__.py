"""The linear solver of a section: a Krylov method, preconditioned by dense factors or by multigrid."""

from bispectral.flow.kernels.section._krylov import Krylov, empty_krylov, solve_reusing
